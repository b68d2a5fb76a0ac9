import { decodeSubject } from '../directory/subject.ts';
import { VERSION } from '../telemetry/version.ts';
import { invalid } from './call.ts';
import type { Calls } from './call.ts';

/** Dex v2.45.1's. Tools read it to learn which calls exist. */
const API_VERSION = 3;

const seconds = (milliseconds: number): number => Math.floor(milliseconds / 1000);

function personOf(sub: string): { connectorId: string; userId: string } {
  const person = decodeSubject(sub);
  if (!person) throw invalid("user_id is not a subject; send the claim sub of the user's token");
  return person;
}

export const providerCalls: Calls = {
  GetVersion: async () => ({ server: VERSION, api: API_VERSION }),

  async GetDiscovery(_request, { discovery }) {
    const camelCase = (name: string): string =>
      name.replace(/_(.)/g, (_, next: string) => next.toUpperCase());
    return Object.fromEntries(
      Object.entries(await discovery()).map(([key, value]) => [camelCase(key), value]),
    );
  },

  async ListRefresh(request: { userId: string }, { core }) {
    const { connectorId, userId } = personOf(request.userId);
    const refreshTokens = (await core.grants.listRefresh(connectorId, userId)).map((token) => ({
      id: token.id,
      clientId: token.clientId,
      createdAt: seconds(token.createdAt),
      lastUsed: seconds(token.lastUsedAt),
    }));
    return { refreshTokens };
  },

  async RevokeRefresh(request: { userId: string; clientId: string }, { core, changed }) {
    const { connectorId, userId } = personOf(request.userId);
    const revoked = await core.grants.revokeRefresh(connectorId, userId, request.clientId);
    if (revoked) changed({ connector_id: connectorId, user_id: userId, client_id: request.clientId });
    return { notFound: !revoked };
  },
};
