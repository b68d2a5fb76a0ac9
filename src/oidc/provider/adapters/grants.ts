import type { Adapter, AdapterPayload } from 'oidc-provider';
import { encodeSubject } from '../../../directory/subject.ts';
import { DEX_RESOURCE } from '../../dex/jwt-access-tokens.ts';
import type { Grant } from '../../grant.ts';
import type { Grants } from '../../grants.ts';
import { seconds } from '../../seconds.ts';
import { currentContext, providerRequestOf } from '../request.ts';

/** What a code, a device code and a token all tell the provider of their grant. */
export function grantSource(grant: Grant): AdapterPayload {
  return {
    grantId: grant.id,
    clientId: grant.clientId,
    accountId: encodeSubject(grant),
    scope: grant.scopes.join(' '),
    resource: DEX_RESOURCE,
    authTime: grant.authTime && seconds(grant.authTime),
  };
}

/** The provider asks for a grant only after a code or token of it, so the request has read it already. */
export function grantAdapter(grants: Grants): Partial<Adapter> {
  return {
    async find(id) {
      const { row, issuance } = providerRequestOf(currentContext());
      const grant = row?.value ?? issuance?.grant;
      if (grant?.id !== id) return undefined;
      const { clientId, accountId, scope } = grantSource(grant);
      // Without `openid` here, userinfo would refuse a token that Dex's takes.
      const openid = { scope: [...new Set(['openid', ...grant.scopes])].join(' ') };
      return { jti: id, clientId, accountId, openid, resources: { [DEX_RESOURCE]: scope } };
    },
    async destroy(id) {
      const presented = providerRequestOf(currentContext()).row?.value;
      await (presented?.inherited ? grants.revokeInheritedLogin(presented) : grants.revoke(id));
    },
  };
}
