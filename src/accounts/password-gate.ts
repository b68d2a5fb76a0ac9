import type { PasswordAttempt, PasswordConnector, SignIn } from '../../connectors/connector.ts';
import { Failure, INVALID_CREDENTIALS, PASSWORD_UNANSWERED } from '../../connectors/failure.ts';
import type { Clock } from '../../connectors/services.ts';
import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import { cheapCounters } from '../store/frugal.ts';
import type { Store } from '../store/store.ts';
import { siteOf, subscriberOf } from '../web/client-address.ts';
import { loginKey } from './accounts.ts';
import { AttemptCounter, MINUTE } from '../web/attempt-limit.ts';
import { PasswordQueue } from './password-queue.ts';

const windowMs = 15 * MINUTE;
const FROM_ONE_SOURCE = { name: 'wrong passwords for one login from one address', tries: 10, windowMs };
const FOR_ANY_LOGIN = { name: 'wrong passwords from one address', tries: 100, windowMs };

/**
 * A limit on the account as a whole would let a stranger lock its owner out. So beyond this one, every address
 * keeps tries of its own, but fewer.
 */
const FROM_ALL_SOURCES = { name: 'wrong passwords for one login', tries: 50, windowMs: 60 * MINUTE };
const TRIES_UNDER_ATTACK = 2;

/** Fewer than one source's tries, since an attempt counts as wrong while it runs. */
const USUALLY_AT_ONCE = 8;

export interface PasswordUpstream {
  id: string;
  connector: PasswordConnector;
}

interface Source {
  clientAddress: string;
  /** The mark of a browser that has signed in to this account before, and so has tries of its own. */
  mark?: string;
}

/** A directory takes many spellings for one login: it may ignore case, width, accents and spaces. */
function accountOf(connectorId: string, login: string): string[] {
  if (connectorId === LOCAL_CONNECTOR) return [loginKey(login)];
  const folded = loginKey(login).normalize('NFKD').toLowerCase().toUpperCase();
  return [connectorId, folded.replace(/[^\p{L}\p{N}]|\p{Default_Ignorable_Code_Point}/gu, '')];
}

/** A right password is no guess, even if the person is then refused. Nor is one that never reached the directory. */
const wasGuess = (error: unknown): boolean =>
  !(error instanceof Failure) || [INVALID_CREDENTIALS, PASSWORD_UNANSWERED].includes(error.code);

/** Every password passes here on its way to a connector. A login that no account has meets the same limits. */
export class PasswordGate {
  readonly #queues = new WeakMap<PasswordConnector, PasswordQueue>();

  constructor(private readonly parts: { store: Store; now: Clock }) {}

  verify({ id, connector }: PasswordUpstream, attempt: PasswordAttempt, source: Source): Promise<SignIn> {
    const { clientAddress, mark } = source;
    const account = accountOf(id, attempt.login);
    // We do not see a directory's password change, so all the marks ever collected for an account share their tries.
    const known = mark && id !== LOCAL_CONNECTOR ? JSON.stringify(account) : mark;
    // Counted inside the queue, so that a burst of right passwords is not taken for guessing.
    return this.#queueOf(connector).run(siteOf(clientAddress), async () => {
      const spent = await this.#spend(account, known ?? subscriberOf(clientAddress));
      const giveBack = (): Promise<unknown> => Promise.all(spent.map((counter) => counter.giveBack()));
      const signIn = await connector.verifyPassword(attempt).catch(async (error: unknown) => {
        if (!wasGuess(error)) await giveBack();
        throw error;
      });
      await giveBack();
      return signIn;
    });
  }

  #queueOf(connector: PasswordConnector): PasswordQueue {
    const queue =
      this.#queues.get(connector) ?? new PasswordQueue(connector.attemptsAtOnce ?? USUALLY_AT_ONCE);
    this.#queues.set(connector, queue);
    return queue;
  }

  async #spend(login: string[], source: string): Promise<AttemptCounter[]> {
    const parts = { store: cheapCounters(this.parts.store), now: this.parts.now };
    const own = new AttemptCounter(parts, FROM_ONE_SOURCE, ...login, source);
    const address = new AttemptCounter(parts, FOR_ANY_LOGIN, source);
    const account = new AttemptCounter(parts, FROM_ALL_SOURCES, ...login);
    // First, so that an address over its limit cannot fill the store with counters.
    await address.spend();
    const underAttack = (await account.used()) >= FROM_ALL_SOURCES.tries;
    try {
      await own.spend(underAttack ? TRIES_UNDER_ATTACK : undefined);
    } catch (error) {
      await address.giveBack();
      throw error;
    }
    await account.count();
    return [own, address, account];
  }
}
