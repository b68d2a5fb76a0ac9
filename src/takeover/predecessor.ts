import { z } from 'zod';
import { messageOf } from '../../connectors/failure.ts';
import type { Logger } from '../../connectors/services.ts';
import { decodeSubject } from '../directory/subject.ts';
import type { Grant } from '../oidc/grant.ts';
import { scheduleOf } from '../oidc/keys/rotation.ts';
import type { Predecessor } from '../oidc/predecessor.ts';
import type { Store } from '../store/store.ts';
import type { DexStore } from './dex-store/dex-store.ts';
import { inFileOf, type TakeoverConfig } from './in-file.ts';
import { adoptKeys, readKeys } from './keys.ts';
import { Ledger } from './ledger.ts';
import { DexRefreshTokens, type RefreshParts } from './refresh-tokens.ts';
import { dexLoginsOf } from './waiting-logins.ts';

/**
 * Dex's access token is an ID token with an `at_hash` of nothing. So this leaves out only the ID tokens that
 * can be told: those of a login, by their `c_hash`, and ours under Dex's key, whose `jti` is never a UUID.
 */
const accessTokenClaims = z.object({
  sub: z.string(),
  aud: z.union([z.string(), z.array(z.string())]),
  azp: z.string().optional(),
  iat: z.number(),
  at_hash: z.string(),
  c_hash: z.undefined().optional(),
  jti: z.uuid().optional(),
  email: z.string().default(''),
});

async function grantOfAccessToken(store: Store, dex: DexStore, claims: unknown): Promise<Grant | undefined> {
  const token = accessTokenClaims.safeParse(claims).data;
  const person = token && decodeSubject(token.sub);
  if (!token || !person) return undefined;
  const clientId = token.azp ?? String(token.aud);
  // Someone who has no record here may have been revoked by their address.
  const email = token.email || (await (await dexLoginsOf(store, dex))?.of(person))?.[0]?.claims.email;
  if (await new Ledger(store).isRevoked({ ...person, clientId, email: email ?? '' })) return undefined;
  return { id: token.at_hash, ...person, clientId, scopes: [], createdAt: token.iat * 1000, inherited: {} };
}

/** Dex, for a broker on its store. Until that store is taken over, it has no token and no key. */
export function dexAsPredecessor(
  config: TakeoverConfig,
  parts: Omit<RefreshParts, 'expiry' | 'inFile'> & { log: Logger },
): Predecessor {
  const { store, dex, log, now } = parts;
  const ledger = new Ledger(store);
  const refreshTokens = new DexRefreshTokens({ ...parts, expiry: config.expiry, inFile: inFileOf(config) });
  return {
    findRefreshToken: (token, redeemer) => refreshTokens.find(token, redeemer),
    grantOfAccessToken: (claims) => grantOfAccessToken(store, dex, claims),
    async followKeys() {
      const takeover = await ledger.takeover();
      if (!takeover?.served || takeover.carried || takeover.closed) return;
      try {
        await adoptKeys(await readKeys(dex), { store, ledger, schedule: scheduleOf(config), now: now() });
      } catch (error) {
        log.warn("Dex's keys were not read again", { detail: messageOf(error) });
      }
    },
  };
}
