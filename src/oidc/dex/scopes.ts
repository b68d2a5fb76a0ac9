import type { Client } from '../../catalog/client-config.ts';
import type { GrantType } from '../../catalog/grant-types.ts';
import type { AccessRequest } from '../../login/authentication.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { oauthFailure } from '../../web/http-failure.ts';

// Dex refuses a scope that it does not know, and has a scope for each peer. The provider would drop both silently.

export const SCOPES = ['openid', 'email', 'groups', 'profile', 'offline_access', 'federated:id'];

const AUDIENCE_PREFIX = 'audience:server:client_id:';
const MAX_SCOPES = 50;

export function splitScope(scope: string | undefined): string[] {
  return [...new Set(scope?.match(/\S+/g))];
}

const peersIn = (scopes: string[]): string[] =>
  scopes
    .filter((scope) => scope.startsWith(AUDIENCE_PREFIX))
    .map((scope) => scope.slice(AUDIENCE_PREFIX.length));

/** The other clients that the scopes name. Refuses one that does not list this client in `trustedPeers`. */
export async function peersOf(catalog: Catalog, client: Client, scopes: string[]): Promise<Client[]> {
  const peers: Client[] = [];
  for (const id of peersIn(scopes).filter((named) => named !== client.id)) {
    const peer = await catalog.client(id);
    if (!peer?.trustedPeers.includes(client.id)) {
      throw oauthFailure('invalid_scope', `The client ${id} does not list this client in trustedPeers.`);
    }
    peers.push(peer);
  }
  return peers;
}

export async function accessRequestOf(
  catalog: Catalog,
  client: Client,
  scopes: string[],
  grantType: GrantType,
): Promise<AccessRequest> {
  return { app: client, peers: await peersOf(catalog, client, scopes), grantType };
}

/** Refuses a scope that we do not know, and an audience that does not trust this client. */
export async function checkScopes(catalog: Catalog, client: Client, scopes: string[]): Promise<string[]> {
  if (scopes.length > MAX_SCOPES)
    throw oauthFailure('invalid_scope', `Ask for at most ${MAX_SCOPES} scopes.`);
  const unknown = scopes.find((scope) => !SCOPES.includes(scope) && !scope.startsWith(AUDIENCE_PREFIX));
  if (unknown) throw oauthFailure('invalid_scope', `The scope ${unknown} is not known.`);
  await peersOf(catalog, client, scopes);
  return scopes;
}

/** For the ways in that always end in an ID token. */
export function checkLoginScopes(
  catalog: Catalog,
  client: Client,
  scope: string | undefined,
): Promise<string[]> {
  const scopes = splitScope(scope);
  if (!scopes.includes('openid')) throw oauthFailure('invalid_scope', 'The scope must include openid.');
  return checkScopes(catalog, client, scopes);
}

/** Peers in the order of their scopes, then the client. `azp` appears once a peer was asked for. */
export function audienceClaims(clientId: string, scopes: string[]): { aud: string | string[]; azp?: string } {
  const peers = peersIn(scopes);
  if (peers.length === 0) return { aud: clientId };
  const all = peers.includes(clientId) ? peers : [...peers, clientId];
  return { aud: all.length === 1 ? clientId : all, azp: clientId };
}
