import type { Context } from 'koa';
import { Failure } from '../../connectors/failure.ts';
import { randomText } from '../../connectors/kit/random.ts';
import { hashSecret, keyedHash, randomSecret, sameSecret } from '../store/secrets.ts';
import type { Cookies } from '../web/cookies.ts';

const MAX_COOKIES = 10;

/**
 * Recognises a browser from one request to the next. The cookie's name ends in random characters, so two
 * tabs that both start without one do not overwrite each other's.
 */
export class BrowserBinding {
  readonly #prefix: string;

  constructor(
    private readonly cookies: Cookies,
    private readonly cookieKey: string,
  ) {
    this.#prefix = cookies.hostOnly('narthex_browser_');
  }

  /** Returns the mark to store, and gives the browser a cookie if it has none. */
  mark(ctx: Context): string {
    const [known] = this.#marks(ctx);
    if (known) return known.mark;
    const secret = randomSecret();
    const name = this.#prefix + randomText(4, 'hex');
    this.cookies.set(ctx, name, `${secret}.${keyedHash(this.cookieKey, secret)}`);
    return hashSecret(secret);
  }

  recognises(ctx: Context, mark: string): boolean {
    return this.#marks(ctx).some((held) => held.mark === mark);
  }

  require(ctx: Context, mark: string): void {
    if (this.recognises(ctx, mark)) return this.#dropSurplus(ctx, mark);
    throw new Failure(
      'bad_request',
      'wrong_browser',
      'this browser did not begin the login, or drops our cookie',
      {
        advice:
          'This sign-in began in another browser, or cookies are blocked. Go back to the app and sign in again.',
      },
    );
  }

  /** A hidden field for a form that no login stands behind. Only this browser can post it. */
  formToken(ctx: Context): string {
    return this.#tokenFor(this.mark(ctx));
  }

  gaveFormToken(ctx: Context, token: string | null): boolean {
    return this.#marks(ctx).some(({ mark }) => sameSecret(this.#tokenFor(mark), token ?? ''));
  }

  /**
   * Each login that another site begins by POST adds a cookie, until a proxy refuses the header. Browsers send
   * the oldest first, and that one marks every other login.
   */
  #dropSurplus(ctx: Context, inUse: string): void {
    for (const { name, mark } of this.#marks(ctx).slice(1, 1 - MAX_COOKIES)) {
      if (mark !== inUse) this.cookies.clear(ctx, name);
    }
  }

  #tokenFor(mark: string): string {
    return keyedHash(this.cookieKey, `form:${mark}`);
  }

  #marks(ctx: Context): { name: string; mark: string }[] {
    return this.cookies.all(ctx).flatMap(([name, value]) => {
      if (!name.startsWith(this.#prefix)) return [];
      const [secret = '', signature = ''] = value.split('.');
      return sameSecret(keyedHash(this.cookieKey, secret), signature)
        ? [{ name, mark: hashSecret(secret) }]
        : [];
    });
  }
}
