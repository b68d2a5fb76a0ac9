import { createPrivateKey, generateKeyPairSync, type JsonWebKey } from 'node:crypto';
import type { Provider as OidcProvider, KoaContextWithOIDC, ResponseType } from 'oidc-provider';
import type { TokenEndpointGrantContext } from 'oidc-provider';
import { checkDpopReplay, validateDpop } from 'oidc-provider/lib/helpers/grants.js';
import type { Foundation } from '../foundation.ts';
import { EXTRA_PARAMETERS } from '../dex/authorization-parameters.ts';
import { redirectAllowed } from '../dex/redirects.ts';
import { DPOP_ALGORITHMS, PATHS, PROMPTS } from '../capabilities.ts';
import type { Offer } from '../capabilities.ts';
import { adapters, CLIENT_CHECK } from './adapters.ts';
import { inquiryOf } from './inquiry.ts';
import { errors, interactionPolicy, Provider } from './library.ts';

/** All that a grant type, or an endpoint that authenticates clients, may read. */
const FORM_PARAMETERS = [
  'code code_challenge code_challenge_method code_verifier connector_id device_code nonce password',
  'redirect_uri refresh_token requested_token_type scope subject_token subject_token_type token username',
  'actor_token',
].flatMap((names) => names.split(' '));

/** Verifies the request's DPoP proof, if it has one, and returns its key's thumbprint. */
export async function provenKey(
  ctx: KoaContextWithOIDC,
  clientId: string,
  accessToken?: string,
): Promise<string | undefined> {
  const { provider } = ctx.oidc;
  const proof = await validateDpop(provider, ctx as TokenEndpointGrantContext, accessToken);
  await checkDpopReplay(provider, ctx as TokenEndpointGrantContext, proof, clientId);
  return proof?.thumbprint;
}

/** Stops a valid authorization request where the provider would store it and redirect: the journey takes over. */
function handOver(ctx: KoaContextWithOIDC): never {
  inquiryOf(ctx).accepted = true;
  throw Object.assign(new errors.InteractionRequired(), { allow_redirect: false });
}

async function acceptForm(ctx: TokenEndpointGrantContext): Promise<void> {
  const isGrant = ctx.oidc.params.grant_type !== CLIENT_CHECK;
  const proofKey = isGrant ? await provenKey(ctx, ctx.oidc.client.clientId) : undefined;
  Object.assign(inquiryOf(ctx), { accepted: true, proofKey });
}

/** By way of PEM: on Node 20, exporting a key straight from generateKeyPairSync as a JWK can deadlock. */
function unusedKey(): JsonWebKey {
  const { privateKey } = generateKeyPairSync('ec', {
    namedCurve: 'P-256',
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  return createPrivateKey(privateKey).export({ format: 'jwk' });
}

/** A provider that checks requests, clients and proofs. It issues nothing, so a key rotation does not touch it. */
export function createProvider(parts: Foundation, offer: Offer): OidcProvider {
  const { issuer, oauth2 } = parts.config;
  const { Check, Prompt } = interactionPolicy;
  const provider = new Provider(issuer, {
    adapter: adapters(parts, offer),
    jwks: { keys: [unusedKey()] },
    clientDefaults: { id_token_signed_response_alg: 'ES256' },
    clientAuthMethods: ['client_secret_post', 'none'],
    responseTypes: offer.responseTypes as ResponseType[],
    allowOmittingSingleRegisteredRedirectUri: false,
    extraParams: EXTRA_PARAMETERS,
    pkce: { required: () => oauth2.pkce.enforce },
    enabledJWA: { dPoPSigningAlgValues: DPOP_ALGORITHMS },
    routes: { userinfo: PATHS.userinfo, pushed_authorization_request: PATHS.pushedRequest },
    features: {
      devInteractions: { enabled: false },
      resourceIndicators: { enabled: false },
      rpInitiatedLogout: { enabled: false },
    },
    interactions: {
      policy: [
        new Prompt({ name: 'journey' }, new Check('always', 'the journey signs people in', handOver)),
        ...PROMPTS.map((name) => new Prompt({ name, requestable: true })),
      ],
    },
    renderError() {},
  });

  for (const name of [...offer.grantTypes, CLIENT_CHECK]) {
    if (name !== 'implicit') provider.registerGrantType(name, acceptForm, FORM_PARAMETERS);
  }
  provider.Client.prototype.redirectUriAllowed = (uri) => {
    const { client } = inquiryOf();
    return client !== undefined && redirectAllowed(client, uri);
  };
  provider.on('pushed_authorization_request.success', (ctx) => (inquiryOf(ctx).accepted = true));
  const keepError = (ctx: KoaContextWithOIDC, error: unknown): void => void (inquiryOf(ctx).error = error);
  provider.on('authorization.error', keepError);
  provider.on('pushed_authorization_request.error', keepError);
  provider.on('grant.error', keepError);
  provider.on('server_error', keepError);
  return provider;
}
