import type { Identity } from '../connector.ts';
import { badGraphReply, type Graph } from '../kit/graph/client.ts';
import { type JsonObject, textOf } from '../kit/openid/json.ts';
import { mismatch } from '../kit/openid/mismatch.ts';
import { PERSONAL_ACCOUNTS_TENANT } from '../kit/openid/entra-tenants.ts';
import type { MicrosoftConfig } from './schema.ts';

type Profile = Pick<Identity, 'userId' | 'name' | 'username' | 'email' | 'emailVerified'>;

export const isPersonalAccount = ({ tid }: JsonObject): boolean => tid === PERSONAL_ACCOUNTS_TENANT;

/** As in Dex, the email is the principal name: unlike `mail`, its domain is one that the tenant has proved. */
export async function readProfile(
  config: MicrosoftConfig,
  graph: Graph,
  claims: JsonObject,
): Promise<Profile> {
  const field = config.preferredUsernameField;
  const extra = field === 'mailNickname' || field === 'onPremisesSamAccountName' ? `,${field}` : '';
  const me = await graph.read({
    path: `/me?$select=id,displayName,userPrincipalName${extra}`,
    permission: 'User.Read',
  });
  const userId = textOf(me.id);
  if (!userId) throw badGraphReply('gives the user no id');
  // Graph spells a personal account's id differently from the token.
  const objectId = isPersonalAccount(claims) ? undefined : textOf(claims.oid);
  if (objectId && objectId.toLowerCase() !== userId.toLowerCase()) {
    throw mismatch('graph_wrong_user', 'Graph describes someone else than the ID token', objectId, userId);
  }
  const name = textOf(me.displayName);
  const principalName = textOf(me.userPrincipalName);
  const email = config.emailToLowercase ? principalName?.toLowerCase() : principalName;
  const username = field === 'name' ? name : field === 'email' ? email : textOf(me[field]);
  return { userId, name, username, email, emailVerified: email === undefined ? undefined : true };
}
