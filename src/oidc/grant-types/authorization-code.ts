import type { Context } from 'koa';
import type { AdapterPayload } from 'oidc-provider';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Admission } from '../../login/admission.ts';
import { hashSecret } from '../../store/secrets.ts';
import { traceOf } from '../../web/request-state.ts';
import { challengeFor } from '../dex/loose-verifiers.ts';
import { accessRequestOf } from '../dex/scopes.ts';
import { grantIdIn } from '../grant.ts';
import type { Grants } from '../grants.ts';
import type { Issuance } from '../issuance.ts';
import { grantSource } from '../provider/adapters/grants.ts';
import { clientOf, currentContext, issuanceOf, providerRequestOf } from '../provider/request.ts';
import { spendProof } from '../provider/spend-proof.ts';
import { invalidGrant } from '../refusals.ts';
import { seconds } from '../seconds.ts';
import type { FirstTokens } from './first-tokens.ts';

interface Parts {
  grants: Grants;
  catalog: Catalog;
  admission: Admission;
  firstTokens: FirstTokens;
}

/** The provider's adapter for codes, which are kept in their grant's row, and the decision when one is redeemed. */
export class AuthorizationCodes {
  constructor(private readonly parts: Parts) {}

  /** The grant is stored once the whole answer is made. */
  async upsert(
    code: string,
    { redirectUri = '', codeChallenge, dpopJkt, exp = 0 }: AdapterPayload,
  ): Promise<void> {
    issuanceOf(currentContext()).grant.code = {
      hash: hashSecret(code),
      redirectUri,
      challenge: codeChallenge,
      proofKey: dpopJkt,
      expiresAt: exp * 1000,
    };
  }

  async find(presented: string): Promise<AdapterPayload | undefined> {
    const ctx = currentContext();
    const provenKey = await spendProof(ctx);
    const row = await this.parts.grants.table.find(grantIdIn(presented));
    const code = row?.value.code;
    if (!row || code?.hash !== hashSecret(presented)) return undefined;
    providerRequestOf(ctx).row = row;
    const { challenge, proofKey, redeemed, redirectUri, expiresAt } = code;
    // The provider revokes at a replay before it checks the key. Someone who only saw the code must not end the login.
    if (redeemed && proofKey && proofKey !== provenKey) {
      throw invalidGrant('wrong_dpop_key', 'the code is bound to a DPoP key that the request does not prove');
    }
    return {
      ...grantSource(row.value),
      jti: presented,
      redirectUri,
      codeChallenge: challenge && challengeFor(ctx.oidc.body, challenge),
      codeChallengeMethod: challenge && 'S256',
      dpopJkt: proofKey,
      consumed: redeemed,
      // A replay revokes, however late it comes.
      exp: redeemed ? undefined : seconds(expiresAt),
    };
  }

  async admit(ctx: Context): Promise<Issuance> {
    const { catalog, admission, firstTokens } = this.parts;
    const client = clientOf(ctx);
    const { row } = providerRequestOf(ctx);
    const { code, authentication, scopes = [] } = row?.value ?? {};
    if (!row || !code || !authentication) throw invalidGrant('code_expired', 'the code has expired');
    const access = await accessRequestOf(catalog, client, scopes, 'authorization_code');
    const decision = await admission.admit(access, authentication, traceOf(ctx), 'token');
    const grant = { ...row.value, code: { ...code, redeemed: true } };
    return firstTokens.issuance({ client, grant, version: row.version, authentication, decision });
  }
}
