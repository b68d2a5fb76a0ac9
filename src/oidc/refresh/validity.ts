import type { Client } from '../../catalog/client-config.ts';
import type { Authentication } from '../../login/authentication.ts';
import type { Upstream } from '../../catalog/catalog.ts';
import { connectorNotAllowed, serves } from '../../login/connector-choice.ts';
import type { Stored } from '../../store/table.ts';
import { grantIdIn } from '../grant.ts';
import type { Chain, Grant } from '../grant.ts';
import type { Parts } from '../parts.ts';
import { invalidGrant } from '../refusals.ts';
import { belongsTo, chainEnd } from './chain.ts';

export interface Refreshable {
  row: Stored<Grant>;
  grant: Grant;
  chain: Chain;
  authentication: Authentication;
}

/** The grant of a refresh token that we issued, spent or not. */
export async function grantOfToken({ grants }: Parts, token: string): Promise<Refreshable | undefined> {
  const row = await grants.table.find(grantIdIn(token));
  const { chain, authentication } = row?.value ?? {};
  if (!row || !chain || !authentication || !belongsTo(chain, token)) return undefined;
  return { row, grant: row.value, chain, authentication };
}

export function checkUnexpired({ config, now }: Parts, grant: Grant): void {
  if (chainEnd(config, grant) <= now())
    throw invalidGrant('refresh_expired', 'the refresh token has expired');
}

/** Returns the grant's connector, or throws the reason why the grant can no longer be refreshed. */
export async function checkStanding(parts: Parts, client: Client, grant: Grant): Promise<Upstream> {
  const { catalog, sessions } = parts;
  checkUnexpired(parts, grant);
  if (client.refreshTokenLifetime === 'session' && grant.sessionId) {
    const session = await sessions?.get(grant.sessionId);
    if (!session || !sessions?.isLive(session)) {
      throw invalidGrant(
        'session_ended',
        "the client's refresh tokens end with the session, which has ended",
      );
    }
  }
  const upstream = await catalog.upstream(grant.connectorId);
  if (!upstream) throw invalidGrant('connector_removed', `the connector "${grant.connectorId}" is gone`);
  if (serves(upstream, { app: client, peers: [], grantType: 'refresh_token' })) return upstream;
  throw connectorNotAllowed(upstream.id);
}
