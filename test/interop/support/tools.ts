import { homedir } from 'node:os';
import { join } from 'node:path';

/** Where scripts/install-tools puts helm, actionlint and shellcheck. */
export const TOOLS = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'narthex/tools-1/bin');
