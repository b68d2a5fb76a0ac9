import type { Failure } from '../../connectors/failure.ts';
import type { BrowserMessage } from '../../connectors/services.ts';
import type { Client } from '../catalog/client-config.ts';
import type { AdmittedLogin, Issued } from '../login/downstream.ts';
import { hashSecret, randomSecret } from '../store/secrets.ts';
import { oauthDescription, oauthErrorOf } from '../web/failure-reply.ts';
import { HttpFailure } from '../web/http-failure.ts';
import { userClaims } from './claims.ts';
import { OUT_OF_BAND, withQuery } from './dex/redirects.ts';
import { newGrant } from './grant.ts';
import type { Parts } from './parts.ts';
import { outlastingTokens } from './refresh/chain.ts';

/** Where and how the answer to an authorization request goes. */
export interface ReturnAddress {
  redirectUri: string;
  responseMode: 'query' | 'fragment' | 'form_post';
  state?: string;
}

/** A valid authorization request, as a pending login keeps it. */
export interface Authorization extends ReturnAddress {
  responseTypes: string[];
  scopes: string[];
  nonce?: string;
  challenge?: string;
  proofKey?: string;
}

/** As in Dex. */
const CODE_LIFETIME_MS = 30 * 60_000;

/** The journey's causes that OpenID Connect has an error of the same name for. */
const NAMED_ERRORS = ['login_required', 'consent_required', 'interaction_required'];

function messageTo(
  issuer: string,
  to: ReturnAddress,
  answer: Record<string, string | undefined>,
): BrowserMessage {
  const entries = Object.entries({ ...answer, state: to.state, iss: issuer });
  const fields = Object.fromEntries(
    entries.filter((entry): entry is [string, string] => entry[1] !== undefined),
  );
  if (to.responseMode === 'form_post') return { method: 'POST', url: to.redirectUri, fields };
  if (to.responseMode === 'query') return { method: 'GET', url: withQuery(to.redirectUri, fields) };
  return { method: 'GET', url: `${to.redirectUri}#${new URLSearchParams(fields).toString()}` };
}

export function errorReply(
  issuer: string,
  to: ReturnAddress,
  failure: Failure,
  reference: string,
): BrowserMessage | undefined {
  if (to.redirectUri === OUT_OF_BAND) return undefined;
  const refused = NAMED_ERRORS.includes(failure.code) ? failure.code : 'access_denied';
  const text = (failure instanceof HttpFailure && failure.advice) || 'The sign-in did not succeed.';
  return messageTo(issuer, to, {
    error: failure.kind === 'refused' ? refused : oauthErrorOf(failure),
    error_description: oauthDescription(text, reference),
  });
}

/** Stores the grant, and answers with the code and tokens that the request asked for. */
export async function successReply(
  { config, grants, tokens, pages, now }: Parts,
  { app, request, authentication, decision, sessionId }: AdmittedLogin<Authorization, Client>,
): Promise<Issued> {
  const { responseTypes, scopes, nonce, redirectUri, challenge, proofKey } = request;
  const grant = newGrant({ client: app, scopes, nonce, sessionId }, authentication, now());
  const code = responseTypes.includes('code') ? grant.id + randomSecret() : undefined;
  const expiresAt = now() + CODE_LIFETIME_MS;
  if (code) {
    grant.code = { hash: hashSecret(code), redirectUri, challenge, proofKey, expiresAt };
    grant.authentication = authentication;
  }
  const user = userClaims({ ...authentication, decision, scopes });
  const contents = { grant, user, scopes: scopes.filter((scope) => scope !== 'offline_access') };
  const access = responseTypes.includes('token') ? await tokens.accessReply(contents) : undefined;
  const id_token = responseTypes.includes('id_token')
    ? await tokens.idToken(contents, { accessToken: access?.access_token, code })
    : undefined;
  const tokensEnd = access || id_token ? outlastingTokens(config, grant, now()).expiresAt : undefined;
  await grants.table.put(grant.id, { ...grant, expiresAt: Math.max(expiresAt, tokensEnd ?? 0) });

  const answer = { code, id_token, ...access, expires_in: access?.expires_in.toString() };
  return {
    summary: { response_type: responseTypes.join(' '), scopes, claims: user },
    receipt: code && grant.id,
    respond: (ctx) =>
      code && redirectUri === OUT_OF_BAND
        ? pages.show(ctx, 'show-code', { app: { name: app.name, logoURL: app.logoURL }, code })
        : pages.send(ctx, messageTo(config.issuer, request, answer)),
  };
}
