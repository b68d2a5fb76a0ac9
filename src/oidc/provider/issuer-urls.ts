import type { Provider } from 'oidc-provider';

/** The provider builds its URLs, and the one that a DPoP proof must name, from the Host header. Ours come from `issuer`. */
export function buildUrlsFromIssuer(provider: Provider): void {
  provider.OIDCContext.prototype.urlFor = (name, options) => provider.urlFor(name, options);
}
