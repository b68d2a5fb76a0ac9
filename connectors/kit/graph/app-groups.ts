import type { ConnectorContext, Note } from '../../connector.ts';
import { Failure } from '../../failure.ts';
import { mismatch } from '../openid/mismatch.ts';
import { GUID } from '../openid/entra-tenants.ts';
import { type AuthorizationServer, OAuthClient } from '../openid/oauth-client.ts';
import type { GraphAppConfig } from './app-schema.ts';
import { Graph } from './client.ts';
import { cloudOf } from './cloud.ts';
import { memberGroups } from './groups.ts';

const RENEW_EARLY_MS = 5 * 60_000;

export type AppGroups = (objectId: string, note: Note) => Promise<string[]>;

/** Reads any user's groups with the app's own credentials, for tokens and assertions that leave them out. */
export function graphAppGroups(config: GraphAppConfig, context: ConnectorContext): AppGroups {
  const { authority, graphURL } = cloudOf(config);
  const http = context.http({ rootCAs: config.rootCAs.flat() });
  const client = new OAuthClient(config, http, context.now);
  const server: AuthorizationServer = {
    issuer: `${authority}/v2.0`,
    tokenEndpoint: { url: `${authority}/oauth2/v2.0/token`, secretPlaces: ['body'] },
  };
  let held: { token: string; until: number } | undefined;

  async function accessToken(note: Note): Promise<string> {
    if (held && context.now() < held.until) return held.token;
    const tokens = await client.clientCredentials(server, `${graphURL}/.default`, { note });
    const { accessToken: token = '', expiresInSeconds = 0 } = tokens;
    held = { token, until: context.now() + expiresInSeconds * 1000 - RENEW_EARLY_MS };
    return token;
  }

  return async (objectId, note) => {
    if (!GUID.test(objectId)) {
      throw mismatch(
        'groups_overage',
        "the user's object id cannot be looked up in Graph",
        'a GUID',
        objectId,
      );
    }
    const graph = new Graph(http, graphURL, await accessToken(note), note);
    try {
      const groups = await memberGroups(graph, {
        user: `/users/${objectId}`,
        userPermission: 'User.Read.All',
        format: config.groupNameFormat,
        onlySecurityGroups: config.onlySecurityGroups,
      });
      return [...new Set(groups)];
    } catch (error) {
      // Permissions are written into the token, so one that is granted now needs a new token.
      if (error instanceof Failure && (error.fields.permission || error.fields.status === 401))
        held = undefined;
      throw error;
    }
  };
}
