import type { Context } from 'koa';
import { Failure } from '../../../connectors/failure.ts';
import type { Client } from '../../catalog/client-config.ts';
import type { NewLogin } from '../../login/logins.ts';
import { readParams } from '../../web/body.ts';
import { HttpFailure, oauthFailure } from '../../web/http-failure.ts';
import { traceOf } from '../../web/request-state.ts';
import { errorReply } from '../authorization-reply.ts';
import type { Authorization, ReturnAddress } from '../authorization-reply.ts';
import { replyPrivately } from '../client-form.ts';
import { ASKED_SCOPE, HINTED_SUBJECT, inProviderDialect } from '../dex/authorization-parameters.ts';
import { credentialsOf } from '../dex/client-authentication.ts';
import { OUT_OF_BAND, redirectAllowed } from '../dex/redirects.ts';
import { checkLoginScopes } from '../dex/scopes.ts';
import type { Parts } from '../parts.ts';
import type { Params } from '../provider/gate.ts';
import { decodeSubject } from '../../directory/subject.ts';

/** Is no subject, so the request is refused once we know where to send the error. */
const BAD_HINT = '!';

async function translated(
  { tokens }: Parts,
  client: Client | undefined,
  asked: URLSearchParams,
): Promise<URLSearchParams> {
  const token = asked.get('id_token_hint');
  if (!token) return inProviderDialect(asked, undefined);
  const hint = await tokens.readHint(token);
  return inProviderDialect(asked, hint && hint.clientId === client?.id ? hint.sub : BAD_HINT);
}

function returnAddress({
  redirect_uri = '',
  response_mode,
  response_type = '',
  state,
}: Params): ReturnAddress {
  const asked = (['query', 'fragment', 'form_post'] as const).find((mode) => mode === response_mode);
  const responseMode = asked ?? (response_type.includes('token') ? 'fragment' : 'query');
  return { redirectUri: redirect_uri, responseMode, state };
}

/** Adds Dex's checks to the provider's, and says what the journey is to do. */
async function loginFor({ catalog, config }: Parts, client: Client, params: Params): Promise<NewLogin> {
  const responseTypes = (params.response_type ?? '').split(' ');
  const hasCode = responseTypes.includes('code');
  const asked = await checkLoginScopes(catalog, client, params[ASKED_SCOPE]);
  const scopes = asked.filter((scope) => hasCode || scope !== 'offline_access');
  if (params.redirect_uri === OUT_OF_BAND && params.response_type !== 'code') {
    throw oauthFailure('invalid_request', 'The out-of-band redirect can carry only a code.');
  }
  const hinted = params[HINTED_SUBJECT];
  const expectedUser = hinted === undefined ? undefined : decodeSubject(hinted);
  if (hinted && !expectedUser) {
    throw oauthFailure('invalid_request', 'id_token_hint is not an ID token that we issued to this client.');
  }

  const { nonce, code_challenge: challenge, dpop_jkt: proofKey } = params;
  const prompts = (params.prompt ?? '').split(' ');
  const wantsApproval = params.approval_prompt === 'force' || prompts.includes('consent');
  // Any local program can choose an address that is not listed, so an earlier approval proves nothing (RFC 8252, 8.6).
  const asksEachTime =
    !client.redirectURIs.includes(params.redirect_uri ?? '') && !config.oauth2.skipApprovalScreen;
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
      expectedUser,
      approval: { scopes, force: wantsApproval || asksEachTime },
    },
  };
}

function misconfigured(cause: string, detail: string, received: string | undefined): Failure {
  const advice = 'The app is not set up to sign in here. Give your administrator the reference below.';
  return new Failure('bad_request', cause, detail, { advice, fields: { received } });
}

/** An error goes back to the app only once the client and its redirect URI are known to belong together. */
export async function authorize(parts: Parts, ctx: Context, asked: URLSearchParams): Promise<void> {
  const { catalog, gate, journey, pages, config } = parts;
  const clientId = asked.get('client_id') ?? '';
  const client = clientId ? await catalog.client(clientId) : undefined;
  if (!client) throw misconfigured('unknown_client', 'no client has this client_id', clientId);
  traceOf(ctx).appId = client.id;

  const { params, refusal } = await gate.authorization(ctx, client, await translated(parts, client, asked));
  const to = returnAddress(params);
  if (!redirectAllowed(client, to.redirectUri)) {
    if (refusal && !to.redirectUri) throw refusal;
    throw misconfigured(
      'invalid_redirect_uri',
      "redirect_uri is not among the client's redirectURIs",
      to.redirectUri,
    );
  }

  const login =
    refusal ??
    (await loginFor(parts, client, params).catch((error: unknown) => {
      if (error instanceof HttpFailure) return error;
      throw error;
    }));
  if (!(login instanceof HttpFailure)) {
    if (asked.has('request_uri')) login.options.singleUseAddress = true;
    return journey.start(ctx, login);
  }
  const reply = errorReply(config.issuer, to, login, traceOf(ctx).reference);
  if (!reply) throw login;
  await parts.failures.record(ctx, login);
  pages.send(ctx, reply);
}

/** RFC 9126. */
export async function pushAuthorization(parts: Parts, ctx: Context): Promise<void> {
  const form = await readParams(ctx);
  const credentials = await credentialsOf(parts.catalog, ctx, form);
  const pushed = await translated(parts, credentials.client, form);
  const { request, reply } = await parts.gate.pushedRequest(ctx, credentials, pushed);
  await loginFor(parts, request.client, request.params);
  replyPrivately(ctx, reply, 201);
}
