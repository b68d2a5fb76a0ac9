import type { Configuration, JWTStructured, KoaContextWithOIDC } from 'oidc-provider';
import type { ResourceServer, ResourceServerInstance } from 'oidc-provider';
import { issuanceOf, providerRequestOf } from '../provider/request.ts';
import { audienceClaims } from './scopes.ts';

// Dex's access token is a JWT for the client itself, with no `typ`. The provider signs a JWT only for a
// resource, so every request is for this one, which no token names.

export const DEX_RESOURCE = 'urn:narthex:client';

/** Its scopes are what the decision allows, those that name a peer included. */
function resourceInfo(ctx: KoaContextWithOIDC): ResourceServer {
  return { accessTokenFormat: 'jwt', scope: providerRequestOf(ctx).issuance?.scopes.join(' ') ?? '' };
}

export function dexResource(): NonNullable<Configuration['features']>['resourceIndicators'] {
  return {
    enabled: true,
    defaultResource: () => DEX_RESOURCE,
    useGrantedResource: () => true,
    getResourceServerInfo: resourceInfo,
  };
}

export function dexResourceServer(ctx: KoaContextWithOIDC): ResourceServerInstance {
  return new ctx.oidc.provider.ResourceServer(DEX_RESOURCE, resourceInfo(ctx));
}

export function dexAccessToken(ctx: KoaContextWithOIDC, _token: unknown, jwt: JWTStructured): void {
  const { grant, scopes } = issuanceOf(ctx);
  jwt.header = { typ: undefined };
  jwt.payload.aud = audienceClaims(grant.clientId, scopes).aud;
  jwt.payload.scope ??= '';
}
