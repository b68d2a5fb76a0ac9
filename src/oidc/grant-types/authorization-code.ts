import { hashSecret } from '../../store/secrets.ts';
import { traceOf } from '../../web/request-state.ts';
import { accessRequestOf } from '../dex/scopes.ts';
import { grantIdIn } from '../grant.ts';
import type { Parts } from '../parts.ts';
import { checkVerifier } from '../dex/device-pkce.ts';
import type { ClientRequest } from '../provider/gate.ts';
import { invalidGrant, required } from '../refusals.ts';
import type { TokenReply } from '../token-reader.ts';
import { firstTokens } from './first-tokens.ts';

export async function redeemCode(parts: Parts, request: ClientRequest): Promise<TokenReply> {
  const { grants, admission, catalog, now } = parts;
  const { ctx, client, params, proofKey } = request;
  const presented = required(params, 'code');
  const row = await grants.table.find(grantIdIn(presented));
  const code = row?.value.code;
  if (!row || code?.hash !== hashSecret(presented)) {
    throw invalidGrant('code_unknown', 'no such code: it expired, was revoked or was never issued');
  }
  const { value: grant, version } = row;
  if (grant.clientId !== client.id) throw invalidGrant('wrong_client', 'the code belongs to another client');
  checkVerifier(code.challenge, params.code_verifier);
  if (code.redirectUri !== params.redirect_uri) {
    throw invalidGrant('wrong_redirect_uri', 'redirect_uri is not the one that the login began with');
  }
  if (code.proofKey && code.proofKey !== proofKey) {
    throw invalidGrant('wrong_dpop_key', 'the code is bound to a DPoP key that the request does not prove');
  }
  // After the checks above, so that someone who has only seen the code cannot end the login.
  if (code.redeemed) {
    await grants.revoke(grant.id);
    throw invalidGrant('code_reused', 'the code was redeemed before, so its tokens are now revoked');
  }
  const { authentication } = grant;
  if (!authentication || code.expiresAt <= now()) throw invalidGrant('code_expired', 'the code has expired');

  const access = await accessRequestOf(catalog, client, grant.scopes, 'authorization_code');
  const decision = await admission.admit(access, authentication, traceOf(ctx), 'token');
  const redeemed = { ...grant, code: { ...code, redeemed: true } };
  return firstTokens(parts, request, { grant: redeemed, version, authentication, decision });
}
