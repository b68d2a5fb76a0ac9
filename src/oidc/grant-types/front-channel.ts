import type { Clock } from '../../../connectors/services.ts';
import type { Context } from 'koa';
import type { Client } from '../../catalog/client-config.ts';
import type { AdmittedLogin, Issued } from '../../login/downstream.ts';
import type { Pages } from '../../web/pages.ts';
import { messageTo } from '../authorization-reply.ts';
import type { Authorization } from '../authorization-reply.ts';
import { userClaims } from '../claims.ts';
import type { OidcConfig } from '../config.ts';
import { OUT_OF_BAND } from '../dex/redirects.ts';
import { dexTokenType } from '../dex/token-reply.ts';
import { newGrant } from '../grant.ts';
import type { Grants } from '../grants.ts';
import { resumeAuthorization } from '../provider/interaction.ts';
import type { MountedProvider } from '../provider/mount.ts';
import { providerRequestOf } from '../provider/request.ts';
import { outlastingTokens } from '../refresh/chain.ts';
import type { TokenSize } from '../token-size.ts';

interface Parts extends Pick<OidcConfig, 'issuer' | 'expiry'> {
  provider: MountedProvider;
  grants: Grants;
  tokenSize: TokenSize;
  pages: Pages;
  now: Clock;
}

/** The end of a browser's login: the code, and the tokens of the implicit and hybrid flows. */
export class FrontChannel {
  constructor(private readonly parts: Parts) {}

  async issue(ctx: Context, login: AdmittedLogin<Authorization, Client>): Promise<Issued> {
    const { issuer, expiry, provider, grants, tokenSize, pages, now } = this.parts;
    const { app, request, authentication, decision, sessionId } = login;
    const { responseTypes, scopes, nonce, redirectUri, challenge, proofKey } = request;
    const grant = newGrant({ client: app, scopes, nonce, sessionId }, authentication, now());
    const user = userClaims({ ...authentication, decision, scopes });
    const issuance = { grant, user, scopes: scopes.filter((scope) => scope !== 'offline_access') };
    Object.assign(providerRequestOf(ctx), { client: app, issuance });
    const answer = await resumeAuthorization(provider, ctx, {
      client_id: app.id,
      response_type: responseTypes.join(' '),
      redirect_uri: redirectUri,
      scope: scopes.join(' '),
      nonce,
      code_challenge: challenge,
      code_challenge_method: challenge && 'S256',
      dpop_jkt: proofKey,
    });
    tokenSize.check(answer, issuance);

    const { code, access_token, id_token, token_type } = answer;
    const tokensEnd = access_token || id_token ? outlastingTokens(expiry, grant, now()).expiresAt : undefined;
    await grants.table.put(grant.id, {
      ...grant,
      authentication: grant.code && authentication,
      expiresAt: Math.max(grant.code?.expiresAt ?? 0, tokensEnd ?? 0),
    });

    const message = messageTo(issuer, request, {
      ...answer,
      token_type: token_type && dexTokenType(token_type),
    });
    return {
      summary: { response_type: responseTypes.join(' '), scopes, claims: user },
      receipt: code && grant.id,
      respond: () =>
        code && redirectUri === OUT_OF_BAND
          ? pages.show(ctx, 'show-code', { app: { name: app.name, logoURL: app.logoURL }, code })
          : pages.send(ctx, message),
    };
  }
}
