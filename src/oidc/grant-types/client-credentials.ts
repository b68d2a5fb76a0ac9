import type { Clock } from '../../../connectors/services.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Admission } from '../../login/admission.ts';
import { oauthFailure } from '../../web/http-failure.ts';
import { userClaims } from '../claims.ts';
import type { OidcConfig } from '../config.ts';
import { isConfidential } from '../dex/client-authentication.ts';
import { accessRequestOf, checkScopes, splitScope } from '../dex/scopes.ts';
import { newGrant } from '../grant.ts';
import type { Grants } from '../grants.ts';
import type { OwnGrantType } from '../provider/own-grant-types.ts';
import { outlastingTokens } from '../refresh/chain.ts';
import { denyingAccess } from '../refusals.ts';

interface Parts {
  expiry: OidcConfig['expiry'];
  catalog: Catalog;
  admission: Admission;
  grants: Grants;
  now: Clock;
}

/** As Dex has it. The provider's own gives no ID token, and names no grant that could be revoked. */
export function clientCredentialsGrant({ expiry, catalog, admission, grants, now }: Parts): OwnGrantType {
  return {
    name: 'client_credentials',
    parameters: ['scope'],
    async admit(_ctx, client, params) {
      if (!isConfidential(client))
        throw oauthFailure('unauthorized_client', 'A public client cannot act for itself.');
      const scopes = await checkScopes(catalog, client, splitScope(params.scope));
      const personal = scopes.find((scope) => scope === 'offline_access' || scope === 'federated:id');
      if (personal) throw oauthFailure('invalid_scope', `The scope ${personal} needs a person.`);

      const { id: userId, name, clientCredentialsClaims } = client;
      const identity = {
        userId,
        name,
        username: name,
        ...clientCredentialsClaims,
        upstream: {},
        authMethods: [],
      };
      const access = await accessRequestOf(catalog, client, scopes, 'client_credentials');
      const decision = await denyingAccess(401, async () => admission.admitMachine(access, identity));
      const machine = { connectorId: '', identity };
      const grant = newGrant({ client, scopes }, machine, now());
      return {
        grant,
        scopes,
        user: userClaims({ ...machine, decision, scopes }),
        async commit() {
          await grants.table.put(grant.id, outlastingTokens(expiry, grant, now()));
          return undefined;
        },
      };
    },
  };
}
