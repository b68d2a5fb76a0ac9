import type { Context } from 'koa';
import type { Connector } from '../../connectors/connector.ts';
import { exchangeOnly, Failure } from '../../connectors/failure.ts';
import type { GrantType } from '../catalog/grant-types.ts';
import type { Cookies } from '../web/cookies.ts';
import type { AccessRequest } from './authentication.ts';
import type { Catalog, Upstream } from '../catalog/catalog.ts';

const IDP_HINT_MS = 5 * 60_000;

const allows = (list: string[], value: string): boolean => list.length === 0 || list.includes(value);

export const allowsGrant = (upstream: Upstream, grantType: GrantType): boolean =>
  allows(upstream.grantTypes, grantType);

export function serves(upstream: Upstream, { app, peers, grantType }: AccessRequest): boolean {
  const isAllowed = [app, ...peers].every(({ allowedConnectors }) => allows(allowedConnectors, upstream.id));
  return isAllowed && allowsGrant(upstream, grantType);
}

export function connectorNotAllowed(id: string): Failure {
  const detail = "an app's allowedConnectors or the connector's grantTypes rule this connector out";
  return new Failure('refused', 'connector_not_allowed', detail, {
    fields: { received: id },
    finality: 'verdict',
  });
}

export const signsPeopleIn = ({ connector }: Upstream): boolean => connector.missingLoginKey === undefined;

export function refuseExchangeOnly(connector: Connector | undefined): void {
  const key = connector?.missingLoginKey;
  if (key !== undefined) throw exchangeOnly(key);
}

export async function offeredUpstreams(catalog: Catalog, request: AccessRequest): Promise<Upstream[]> {
  const allowed = (await catalog.upstreams()).filter((upstream) => serves(upstream, request));
  const offered = allowed.filter(signsPeopleIn);
  if (offered.length > 0) return offered;
  const lacks = allowed.map(({ id, connector }) => `"${id}" has no ${connector.missingLoginKey}`).join(', ');
  const detail = lacks
    ? `this app's connectors serve only token exchange: ${lacks}`
    : 'allowedConnectors and grantTypes leave this app no connector';
  throw new Failure('refused', 'no_connector', detail);
}

export async function namedUpstream(catalog: Catalog, id: string, request: AccessRequest): Promise<Upstream> {
  const upstream = await catalog.upstream(id);
  if (!upstream) {
    throw new Failure('bad_request', 'unknown_connector', 'no connector has this id', {
      fields: { received: id },
    });
  }
  if (serves(upstream, request)) return upstream;
  throw connectorNotAllowed(id);
}

/** Home-realm discovery. */
export function upstreamForAddress(upstreams: Upstream[], address: string | undefined): Upstream | undefined {
  const domain = /@([^@]+)$/.exec(address?.trim() ?? '')?.[1]?.toLowerCase();
  return domain ? upstreams.find(({ emailDomains }) => emailDomains.includes(domain)) : undefined;
}

/** Remembers which IdP's portal tile was clicked until the app sends the browser back. It grants nothing. */
export class IdpHint {
  readonly #name: string;

  constructor(private readonly cookies: Cookies) {
    this.#name = cookies.hostOnly('narthex_tile');
  }

  leave(ctx: Context, appId: string, connectorId: string): void {
    this.cookies.set(ctx, this.#name, new URLSearchParams({ appId, connectorId }).toString(), IDP_HINT_MS);
  }

  take(ctx: Context, appId: string): string | undefined {
    const hint = new URLSearchParams(this.cookies.get(ctx, this.#name));
    if (hint.get('appId') !== appId) return undefined;
    this.cookies.clear(ctx, this.#name);
    return hint.get('connectorId') ?? undefined;
  }
}
