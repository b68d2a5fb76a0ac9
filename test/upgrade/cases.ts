import { later } from './cases/later.ts';
import { loginsUnderWay } from './cases/logins-under-way.ts';
import { sessions } from './cases/sessions.ts';
import { besideDex, takeover } from './cases/takeover.ts';
import { tokens } from './cases/tokens.ts';
import { users } from './cases/users.ts';

/**
 * `before(site)` runs against a release when its fixtures are made, and returns what an app or a browser then
 * holds. `after(site, held)` runs against this code on a copy of that store. Each case has its own people.
 * They run in this order, and the clock only moves forward.
 */
export const CASES = { ...tokens, ...sessions, ...users, ...loginsUnderWay, ...later };

/** For a store that was Dex's. */
export const TAKEOVER_CASES = { ...takeover, ...besideDex };
