import { z } from 'zod';
import { Failure } from '../../failure.ts';
import { httpUrl } from '../fields.ts';
import type { HttpReply } from '../../services.ts';
import { readDocument } from './published-document.ts';

// A part that we may never need must not make the whole document unusable.
const endpoint = httpUrl().optional().catch(undefined);
const names = z.array(z.string()).catch([]);

const discoverySchema = z.object({
  issuer: z.string().min(1),
  authorization_endpoint: endpoint,
  token_endpoint: endpoint,
  jwks_uri: endpoint,
  userinfo_endpoint: endpoint,
  introspection_endpoint: endpoint,
  end_session_endpoint: endpoint,
  scopes_supported: names,
  code_challenge_methods_supported: names,
  id_token_signing_alg_values_supported: names,
  token_endpoint_auth_methods_supported: names,
  authorization_response_iss_parameter_supported: z.boolean().catch(false),
});

/** After the connector has adapted it, `issuer` is what tokens must say. */
export type Discovery = z.output<typeof discoverySchema> & {
  /** The issuer as published, when an alias has replaced it. */
  publishedIssuer?: string;
};

type EndpointName = Extract<keyof Discovery, `${string}_endpoint` | 'jwks_uri'>;

export const discoveryUrl = (issuer: string): string =>
  `${issuer.replace(/\/+$/, '')}/.well-known/openid-configuration`;

export const readDiscovery = (reply: HttpReply, url: string): Discovery =>
  readDocument(reply, discoverySchema, { url, code: 'oidc_bad_discovery' });

/** Providers that only issue tokens for exchange lack most endpoints, so each is demanded on use. */
export function endpointOf(discovery: Discovery, name: EndpointName): string {
  const url = discovery[name];
  if (url) return url;
  throw new Failure('upstream', 'oidc_bad_discovery', `the provider's discovery has no usable ${name}`);
}
