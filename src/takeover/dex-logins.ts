import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import type { Subject } from '../directory/subject.ts';
import type { DexStore } from './dex-store/dex-store.ts';
import type { Damaged, DexRecord } from './dex-store/records.ts';

type Token = DexRecord<'refreshToken'>;
type Session = DexRecord<'offlineSession'>;

/** A refresh token of Dex's, with what its other records say of it. `store copy` stores this shape. */
export interface DexLogin extends Subject {
  id: string;
  secretHash: string;
  clientId: string;
  scopes: string[];
  nonce: string;
  claims: Token['claims'];
  createdAt: number;
  lastUsedAt: number;
  /** Its offline session names it. Dex refuses a token that is not named there. */
  isCurrent: boolean;
  sessionId: string;
  /** What Dex would hand the connector at the next refresh. */
  connectorData: string;
  /** The person's tokens at other clients, which may have the same upstream token. */
  siblings: { createdAt: number; lastUsedAt: number }[];
  /** Which of the entries behind it were made through Dex's API, and are still there. */
  stored: { client: boolean; connector: boolean; password: boolean };
}

export interface DexLogins {
  find(id: string): Promise<DexLogin | undefined>;
  of(person: Subject): Promise<DexLogin[]>;
  all(): AsyncIterable<DexLogin | Damaged>;
}

function loginOf(token: Token, session: Session | undefined, stored: DexLogin['stored']): DexLogin {
  const { id, secretHash, clientID, connectorID, scopes, nonce, claims } = token;
  const { [clientID]: own, ...others } = session?.refresh ?? {};
  return {
    id,
    secretHash,
    clientId: clientID,
    connectorId: connectorID,
    userId: claims.userID,
    scopes,
    nonce,
    claims,
    createdAt: token.CreatedAt,
    lastUsedAt: token.LastUsed,
    isCurrent: own?.ID === id,
    sessionId: own?.SessionID ?? '',
    // A token has data of its own only until its first refresh.
    connectorData: token.connectorData || (session?.connectorData ?? ''),
    siblings: Object.values(others).flatMap((other) =>
      other ? { createdAt: other.CreatedAt, lastUsedAt: other.LastUsed } : [],
    ),
    stored,
  };
}

const pair = (...parts: string[]): string => JSON.stringify(parts);

/** Reads Dex's records anew at each question, since a Dex that still runs goes on changing them. */
export class LiveLogins implements DexLogins {
  constructor(private readonly dex: DexStore) {}

  async find(id: string): Promise<DexLogin | undefined> {
    const { dex } = this;
    const token = await dex.get('refreshToken', id);
    if (!token) return undefined;
    const { clientID, connectorID, claims } = token;
    const isLocal = connectorID === LOCAL_CONNECTOR;
    const [session, client, connector, password] = await Promise.all([
      this.#sessionOf({ userId: claims.userID, connectorId: connectorID }),
      dex.get('client', clientID),
      isLocal ? undefined : dex.get('connector', connectorID),
      isLocal ? dex.get('password', claims.email.toLowerCase()) : undefined,
    ]);
    return loginOf(token, session, {
      client: client !== undefined,
      connector: connector !== undefined,
      password: password?.userID === claims.userID,
    });
  }

  async of(person: Subject): Promise<DexLogin[]> {
    const entries = Object.values((await this.#sessionOf(person))?.refresh ?? {});
    const logins = await Promise.all(entries.map(async (entry) => entry && this.find(entry.ID)));
    return logins.flatMap((login) => login ?? []);
  }

  /** Reads each kind of record once, rather than four records for each token. */
  async *all(): AsyncGenerator<DexLogin | Damaged> {
    const { dex } = this;
    const sessions = new Map<string, Session>();
    for await (const session of dex.all('offlineSession')) {
      if (!('damaged' in session)) sessions.set(pair(session.userID, session.connID), session);
    }
    const stored = new Set<string>();
    for (const kind of ['client', 'connector', 'password'] as const) {
      for await (const entry of dex.all(kind)) {
        if ('damaged' in entry) continue;
        stored.add(
          'email' in entry ? pair(kind, entry.email.toLowerCase(), entry.userID) : pair(kind, entry.id),
        );
      }
    }
    for await (const token of dex.all('refreshToken')) {
      if ('damaged' in token) {
        yield token;
        continue;
      }
      const { clientID, connectorID, claims } = token;
      yield loginOf(token, sessions.get(pair(claims.userID, connectorID)), {
        client: stored.has(pair('client', clientID)),
        connector: stored.has(pair('connector', connectorID)),
        password: stored.has(pair('password', claims.email.toLowerCase(), claims.userID)),
      });
    }
  }

  /** Kubernetes names a session by a short hash, which two people could share. */
  async #sessionOf({ userId, connectorId }: Subject): Promise<Session | undefined> {
    const session = await this.dex.get('offlineSession', userId, connectorId);
    return session?.userID === userId && session.connID === connectorId ? session : undefined;
  }
}
