import type { Json } from '../../connectors/services.ts';
import { decodeSubject } from '../directory/subject.ts';
import { VERSION } from '../telemetry/version.ts';
import { invalid } from './call.ts';
import type { Calls } from './call.ts';

interface RefreshTokens {
  listRefresh(
    connectorId: string,
    userId: string,
  ): Promise<{ id: string; clientId: string; createdAt: number; lastUsedAt: number }[]>;
  /** False when the person had none for this client. */
  revokeRefresh(connectorId: string, userId: string, clientId: string): Promise<boolean>;
}

interface Parts {
  discovery(this: void): Promise<Record<string, Json>>;
  grants: RefreshTokens;
}

/** Dex v2.45.1's. Tools read it to learn which calls exist. */
const API_VERSION = 3;

const seconds = (milliseconds: number): number => Math.floor(milliseconds / 1000);

function personOf(sub: string): { connectorId: string; userId: string } {
  const person = decodeSubject(sub);
  if (!person) throw invalid("user_id is not a subject; send the claim sub of the user's token");
  return person;
}

export const providerCalls = ({ discovery, grants }: Parts): Calls => ({
  GetVersion: async () => ({ server: VERSION, api: API_VERSION }),

  async GetDiscovery() {
    const camelCase = (name: string): string =>
      name.replace(/_(.)/g, (_, next: string) => next.toUpperCase());
    return Object.fromEntries(
      Object.entries(await discovery()).map(([key, value]) => [camelCase(key), value]),
    );
  },

  async ListRefresh(request: { userId: string }) {
    const { connectorId, userId } = personOf(request.userId);
    const refreshTokens = (await grants.listRefresh(connectorId, userId)).map((token) => ({
      id: token.id,
      clientId: token.clientId,
      createdAt: seconds(token.createdAt),
      lastUsed: seconds(token.lastUsedAt),
    }));
    return { refreshTokens };
  },

  async RevokeRefresh(request: { userId: string; clientId: string }, { changed }) {
    const { connectorId, userId } = personOf(request.userId);
    const revoked = await grants.revokeRefresh(connectorId, userId, request.clientId);
    if (revoked) changed({ connector_id: connectorId, user_id: userId, client_id: request.clientId });
    return { notFound: !revoked };
  },
});
