import type { Context } from 'koa';
import type { AdapterPayload } from 'oidc-provider';
import type { Client } from '../../catalog/client-config.ts';
import type { NewLogin } from '../../login/logins.ts';
import type { Stored } from '../../store/table.ts';
import type { Claims } from '../claims.ts';
import type { Grant } from '../grant.ts';
import type { Issuance } from '../issuance.ts';
import type { Lease } from '../refresh/lease.ts';
import { Provider } from './library.ts';

/** Parameters that were given once and are not empty. */
export type Params = Partial<Record<string, string>>;

/** What an endpoint and oidc-provider's hooks tell each other during one request. */
export interface ProviderRequest {
  /** The client that the request names, if it exists. */
  client?: Client;
  /** What a valid authorization request asks of the journey. */
  login?: NewLogin;
  /** The journey's outcome, for the provider to resume. */
  interaction?: AdapterPayload;
  /** The grant of the code or token that was presented, so that it is read once. */
  row?: Stored<Grant>;
  /** What the presented token stands for. */
  claims?: Claims;
  /** The DPoP proof that this request has used up. */
  proofId?: string;
  lease?: Lease<Grant>;
  issuance?: Issuance;
  accessToken?: string;
  /** The answer to an authorization request. */
  answer?: Params;
  /** `params` are those in force, also when they were pushed. */
  failed?: { error: unknown; params: Params };
}

export function providerRequestOf(ctx: Pick<Context, 'state'>): ProviderRequest {
  return ((ctx.state as { provider?: ProviderRequest }).provider ??= {});
}

/** For adapters, which are handed no request. */
export function currentContext(): NonNullable<typeof Provider.ctx> {
  if (!Provider.ctx) throw new Error('oidc-provider called a hook outside a request');
  return Provider.ctx;
}

export function paramsOf(ctx: { oidc: { params?: object | undefined } }): Params {
  const entries = Object.entries(ctx.oidc.params ?? {});
  return Object.fromEntries(
    entries.filter((entry): entry is [string, string] => typeof entry[1] === 'string'),
  );
}

/** For hooks that run only once the provider has found the client. */
export function clientOf(ctx: Pick<Context, 'state'>): Client {
  const { client } = providerRequestOf(ctx);
  if (!client) throw new Error('oidc-provider accepted a client that the request did not name');
  return client;
}

export function issuanceOf(ctx: Pick<Context, 'state'>): Issuance {
  const { issuance } = providerRequestOf(ctx);
  if (!issuance) throw new Error('oidc-provider is about to issue what no decision allowed');
  return issuance;
}
