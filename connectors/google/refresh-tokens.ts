import type { ConnectorContext, Note } from '../connector.ts';
import { Failure } from '../failure.ts';
import { isObject, textOf } from '../kit/openid/json.ts';
import type { RefreshState } from '../kit/openid/relying-party.ts';
import type { Json } from '../services.ts';
import { LOGIN_ENDED, SESSION_EXPIRED } from './refusals.ts';
import { type GoogleConfig, promptsOf } from './schema.ts';

/** Google ends a refresh token that is not used for six months. */
const IDLE_TOKEN_MS = 183 * 24 * 3_600_000;

/** Without a consent screen, Google gives a refresh token only the first time, and later logins must share it. */
export class RefreshTokens {
  readonly #shared: boolean;

  constructor(
    private readonly config: GoogleConfig,
    private readonly context: Pick<ConnectorContext, 'memory' | 'log' | 'now'>,
  ) {
    this.#shared = !promptsOf(config).includes('consent');
  }

  async forLogin(sub: string, given: string | undefined, note: Note): Promise<RefreshState | undefined> {
    if (given) await this.remember({ sub, refreshToken: given });
    const refreshToken = given ?? (await this.#recall(sub));
    if (refreshToken) return { sub, refreshToken };
    const detail = 'Google gives a refresh token only after its consent screen; set promptType to consent';
    this.context.log.warn('the app gets no refresh token', { detail });
    note('no refresh token', { detail });
    return undefined;
  }

  /** For a token that is new or has just worked. */
  async remember({ sub, refreshToken }: RefreshState): Promise<void> {
    const { memory, now } = this.context;
    if (this.#shared && sub) await memory.set(this.#keyOf(sub), refreshToken, now() + IDLE_TOKEN_MS);
  }

  /** A later login must not be handed a token that is dead. */
  async failed(state: Json | undefined, error: unknown): Promise<void> {
    if (!(error instanceof Failure) || ![LOGIN_ENDED, SESSION_EXPIRED].includes(error.code)) return;
    const { sub, refreshToken } = isObject(state) ? state : {};
    if (typeof sub !== 'string' || (await this.#recall(sub)) !== refreshToken) return;
    await this.context.memory.set(this.#keyOf(sub), null, this.context.now());
  }

  async #recall(sub: string): Promise<string | undefined> {
    return this.#shared ? textOf(await this.context.memory.get(this.#keyOf(sub))) : undefined;
  }

  #keyOf(sub: string): string {
    return `refresh-token:${this.config.clientID}:${sub}`;
  }
}
