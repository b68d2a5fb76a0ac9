import type { Clock } from '../../../connectors/services.ts';
import type { Catalog, Upstream } from '../../catalog/catalog.ts';
import type { Client } from '../../catalog/client-config.ts';
import { connectorNotAllowed, serves } from '../../login/connector-choice.ts';
import type { Sessions } from '../../login/sessions.ts';
import type { OidcConfig } from '../config.ts';
import type { Grant } from '../grant.ts';
import { invalidGrant } from '../refusals.ts';
import { chainEnd } from './chain.ts';

interface Parts {
  expiry: OidcConfig['expiry'];
  catalog: Catalog;
  sessions: Sessions | undefined;
  now: Clock;
}

/** Whether a grant can still be refreshed, as far as its lifetime, its session and its connector go. */
export class RefreshValidity {
  constructor(private readonly parts: Parts) {}

  endOf(grant: Grant): number {
    return chainEnd(this.parts.expiry, grant);
  }

  checkUnexpired(grant: Grant): void {
    if (this.endOf(grant) <= this.parts.now())
      throw invalidGrant('refresh_expired', 'the refresh token has expired');
  }

  /** Returns the grant's connector, or throws the reason why not. */
  async check(client: Client, grant: Grant): Promise<Upstream> {
    const { catalog, sessions } = this.parts;
    this.checkUnexpired(grant);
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
}
