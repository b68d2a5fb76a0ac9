import type { Identity } from '../../connectors/connector.ts';
import type { Json } from '../../connectors/services.ts';
import type { Allowed } from '../policy/decision.ts';
import { encodeSubject } from '../directory/subject.ts';

export type Claims = Record<string, Json>;

/** Those that Dex's scopes and our role rules give. */
export const STANDARD_CLAIMS = [
  'iss sub aud azp iat exp jti auth_time nonce at_hash c_hash',
  'email email_verified name preferred_username groups federated_claims roles role_ids team_roles',
].flatMap((names) => names.split(' '));

interface Admitted {
  identity: Identity;
  connectorId: string;
  decision: Allowed;
  scopes: readonly string[];
}

/** What an app is told about a person: Dex's claims for each scope, and the policy's whatever the scopes. */
export function userClaims({ identity, connectorId, decision, scopes }: Admitted): Claims & { sub: string } {
  const { userId, name, username, email } = identity;
  const { emailVerified } = decision;
  const claims: Claims = {};
  if (scopes.includes('email') && email) {
    claims.email = email;
    if (emailVerified !== undefined) claims.email_verified = emailVerified;
  }
  if (scopes.includes('profile')) {
    if (name) claims.name = name;
    if (username) claims.preferred_username = username;
  }
  if (scopes.includes('groups') && decision.groups.length > 0) claims.groups = decision.groups;
  if (scopes.includes('federated:id'))
    claims.federated_claims = { connector_id: connectorId, user_id: userId };
  return { ...decision.claims, sub: encodeSubject({ userId, connectorId }), ...claims };
}
