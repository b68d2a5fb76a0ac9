import type { Context } from 'koa';
import type { KoaContextWithOIDC } from 'oidc-provider';
import { Failure } from '../../../connectors/failure.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Admission } from '../../login/admission.ts';
import type { Allowed } from '../../policy/decision.ts';
import { hashSecret } from '../../store/secrets.ts';
import { readParams } from '../../web/body.ts';
import { traceOf } from '../../web/request-state.ts';
import { PATHS } from '../capabilities.ts';
import { userClaims } from '../claims.ts';
import { invalidClient, serveClientForm } from '../client-form.ts';
import { credentialsOf, isConfidential } from '../dex/client-authentication.ts';
import { dexIntrospection } from '../dex/introspection-reply.ts';
import { disguiseJwt } from '../dex/jwt-parameter.ts';
import { accessRequestOf, audienceClaims } from '../dex/scopes.ts';
import type { MountedProvider } from '../provider/mount.ts';
import { clientOf, providerRequestOf } from '../provider/request.ts';
import { refreshable } from '../refresh/chain.ts';
import type { Refreshable } from '../refresh/chain.ts';
import type { RefreshValidity } from '../refresh/validity.ts';
import { seconds } from '../seconds.ts';

interface Parts {
  catalog: Catalog;
  admission: Admission;
  validity: RefreshValidity;
}

/** Undefined when a refresh would be refused. */
async function decisionOnRefresh(
  { catalog, admission, validity }: Parts,
  ctx: Context,
  { grant, authentication }: Refreshable,
): Promise<Allowed | undefined> {
  const client = clientOf(ctx);
  try {
    await validity.check(client, grant);
    const access = await accessRequestOf(catalog, client, grant.scopes, 'refresh_token');
    const { decision, secondFactorsDue } = await admission.assess(access, authentication, traceOf(ctx));
    return decision.allowed && secondFactorsDue.length === 0 ? decision : undefined;
  } catch (error) {
    if (error instanceof Failure && (error.kind === 'refused' || error.code === 'invalid_scope'))
      return undefined;
    throw error;
  }
}

/** Only its own client learns of a refresh token. Asking neither spends it nor calls the upstream. */
export async function mayIntrospect(
  parts: Parts,
  ctx: KoaContextWithOIDC,
  token: { kind: string; jti: string },
): Promise<boolean> {
  if (token.kind === 'AccessToken') return true;
  const request = providerRequestOf(ctx);
  const found = request.row && refreshable(request.row, token.jti);
  if (found?.grant.clientId !== clientOf(ctx).id || found.chain.hash !== hashSecret(token.jti)) return false;
  const decision = await decisionOnRefresh(parts, ctx, found);
  if (!decision) return false;

  const { grant, authentication } = found;
  const iat = seconds(grant.createdAt);
  const end = parts.validity.endOf(grant);
  // What the provider is to report of it.
  Object.assign(token, {
    iat,
    exp: Number.isFinite(end) ? seconds(end) : undefined,
    jkt: undefined,
  });
  request.claims = {
    ...userClaims({ ...authentication, decision, scopes: grant.scopes }),
    ...audienceClaims(grant.clientId, grant.scopes),
    iat,
  };
  return true;
}

/** RFC 7662. */
export async function serveIntrospection(
  { provider, catalog }: { provider: MountedProvider; catalog: Catalog },
  ctx: Context,
): Promise<void> {
  const form = await readParams(ctx);
  const credentials = await credentialsOf(catalog, ctx, form);
  if (credentials.client && !isConfidential(credentials.client)) {
    throw invalidClient(ctx, 'A public client cannot introspect.');
  }
  disguiseJwt(form);
  const { oidc } = await serveClientForm(provider, ctx, { path: PATHS.introspection, form, credentials });
  const reply = ctx.body as { active: boolean };
  const { claims = {} } = providerRequestOf(ctx);
  if (reply.active) ctx.body = dexIntrospection(reply, oidc.entities.AccessToken !== undefined, claims);
}
