import { oauthFailure } from '../../web/http-failure.ts';
import { userClaims } from '../claims.ts';
import { isConfidential } from '../dex/client-authentication.ts';
import { accessRequestOf, checkScopes, splitScope } from '../dex/scopes.ts';
import { newGrant } from '../grant.ts';
import type { Parts } from '../parts.ts';
import type { ClientRequest } from '../provider/gate.ts';
import { outlastingTokens } from '../refresh/chain.ts';
import { denyingAccess } from '../refusals.ts';
import type { TokenReply } from '../token-reader.ts';

export async function clientCredentials(
  { config, catalog, admission, grants, tokens, now }: Parts,
  { client, params, proofKey }: ClientRequest,
): Promise<TokenReply> {
  if (!isConfidential(client))
    throw oauthFailure('unauthorized_client', 'A public client cannot act for itself.');
  const scopes = await checkScopes(catalog, client, splitScope(params.scope));
  const personal = scopes.find((scope) => scope === 'offline_access' || scope === 'federated:id');
  if (personal) throw oauthFailure('invalid_scope', `The scope ${personal} needs a person.`);

  const { id: userId, name, clientCredentialsClaims } = client;
  const identity = {
    userId,
    name,
    username: name,
    ...clientCredentialsClaims,
    upstream: {},
    authMethods: [],
  };
  const access = await accessRequestOf(catalog, client, scopes, 'client_credentials');
  const decision = await denyingAccess(401, async () => admission.admitMachine(access, identity));
  const machine = { connectorId: '', identity };
  const grant = outlastingTokens(config, newGrant({ client, scopes }, machine, now()), now());
  await grants.table.put(grant.id, grant);
  const contents = { grant, user: userClaims({ ...machine, decision, scopes }), scopes, proofKey };
  return scopes.includes('openid') ? tokens.reply(contents) : tokens.accessReply(contents);
}
