import type { KoaContextWithOIDC } from 'oidc-provider';
import type { Catalog } from '../catalog/catalog.ts';
import type { Client } from '../catalog/client-config.ts';
import type { NewLogin } from '../login/logins.ts';
import { oauthFailure } from '../web/http-failure.ts';
import { returnAddress } from './authorization-reply.ts';
import type { Authorization } from './authorization-reply.ts';
import { ASKED_SCOPE, keepAskedScope } from './dex/offline-access.ts';
import { OUT_OF_BAND } from './dex/redirects.ts';
import { checkLoginScopes } from './dex/scopes.ts';
import { HINTED_SUBJECT, hintedUser, replaceHint } from './provider/id-token-hint.ts';
import { clientOf, paramsOf, providerRequestOf } from './provider/request.ts';
import type { Params } from './provider/request.ts';
import type { TokenReader } from './token-reader.ts';

/** A pending login keeps these, and strangers can cause one. */
const MAX_CHARACTERS = 8192;

const UNCOUNTED = ['id_token_hint', ASKED_SCOPE, HINTED_SUBJECT];

/** What must happen to an authorization request, pushed or not, before the provider sees it. */
export async function prepareAuthorization(
  tokens: TokenReader,
  params: URLSearchParams,
  clientId: string | undefined,
): Promise<void> {
  const size = [...params].reduce(
    (sum, [name, value]) => sum + (UNCOUNTED.includes(name) ? 0 : value.length),
    0,
  );
  if (size > MAX_CHARACTERS) {
    throw oauthFailure('invalid_request', `The parameters are over ${MAX_CHARACTERS} characters in all.`);
  }
  await replaceHint(tokens, params, clientId);
  keepAskedScope(params);
}

interface Parts {
  catalog: Catalog;
  skipApprovalScreen: boolean;
}

async function loginFor(
  { catalog, skipApprovalScreen }: Parts,
  client: Client,
  params: Params,
): Promise<NewLogin> {
  const responseTypes = (params.response_type ?? '').split(' ');
  const hasCode = responseTypes.includes('code');
  const asked = await checkLoginScopes(catalog, client, params[ASKED_SCOPE]);
  const scopes = asked.filter((scope) => hasCode || scope !== 'offline_access');
  if (params.redirect_uri === OUT_OF_BAND && params.response_type !== 'code') {
    throw oauthFailure('invalid_request', 'The out-of-band redirect can carry only a code.');
  }

  const { nonce, code_challenge: challenge, dpop_jkt: proofKey } = params;
  const prompts = (params.prompt ?? '').split(' ');
  const wantsApproval = params.approval_prompt === 'force' || prompts.includes('consent');
  // Any local program can choose an address that is not listed, so an earlier approval proves nothing (RFC 8252, 8.6).
  const asksEachTime = !client.redirectURIs.includes(params.redirect_uri ?? '') && !skipApprovalScreen;
  return {
    protocol: 'oidc',
    app: client,
    request: {
      ...returnAddress(params),
      responseTypes,
      scopes,
      nonce,
      challenge,
      proofKey,
    } satisfies Authorization,
    options: {
      connectorId: params.connector_id,
      loginHint: params.login_hint,
      grantType: params.response_type === 'code' ? 'authorization_code' : 'implicit',
      groups: scopes.includes('groups'),
      offline: scopes.includes('offline_access'),
      passive: prompts.includes('none'),
      forceLogin: prompts.includes('login'),
      selectAccount: prompts.includes('select_account'),
      maxAgeSeconds: params.max_age === undefined ? undefined : Number(params.max_age),
      expectedUser: hintedUser(params),
      approval: { scopes, force: wantsApproval || asksEachTime },
    },
  };
}

/** Adds our checks to the provider's, and notes what the journey is to do. */
export async function checkAuthorization(parts: Parts, ctx: KoaContextWithOIDC): Promise<void> {
  const login = await loginFor(parts, clientOf(ctx), paramsOf(ctx));
  if (ctx.oidc.route !== 'authorization') return;
  if (ctx.oidc.entities.PushedAuthorizationRequest) login.options.singleUseAddress = true;
  providerRequestOf(ctx).login = login;
  // Only the journey knows our sessions, so the provider must not answer `prompt=none` by itself.
  delete ctx.oidc.params?.prompt;
}
