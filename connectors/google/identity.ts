import { GROUPS_UNREAD, type Identity, type Note } from '../connector.ts';
import { Failure } from '../failure.ts';
import { type JsonObject, textOf } from '../kit/openid/json.ts';
import { authMethodsOf, subjectOf } from '../kit/openid/token-claims.ts';
import { scopeDoubts } from '../kit/withheld-claims.ts';
import { Directory, type DirectoryAccess } from './directory.ts';
import { groupsOf } from './groups.ts';
import { USE_WORK_ACCOUNT } from './refusals.ts';
import { type GoogleConfig, scopesOf } from './schema.ts';

/** A refreshed ID token may come without these. */
const PROFILE_CLAIMS = ['name', 'given_name', 'family_name', 'picture', 'locale'];

interface Reading {
  claims: JsonObject;
  /** Those that Google granted. */
  scopes: string[];
  /** The app or a rule needs them. */
  groups: boolean;
  note: Note;
}

/** The request's `hd` is only a hint, which the person can remove. */
export function requireHostedDomain({ hostedDomains }: GoogleConfig, { hd }: JsonObject): void {
  if (hostedDomains.length === 0 || hostedDomains.some((domain) => domain.toLowerCase() === hd)) return;
  throw new Failure('refused', 'google_wrong_domain', 'none of hostedDomains manages this account', {
    finality: 'verdict',
    fields: { expected: hostedDomains, received: hd ?? null },
    advice: USE_WORK_ACCOUNT,
  });
}

export async function identityOf(
  config: GoogleConfig,
  access: DirectoryAccess,
  { claims, scopes, groups, note }: Reading,
): Promise<Identity> {
  const [name, email] = [textOf(claims.name), textOf(claims.email)];
  const emailVerified = claims.email_verified === true || claims.email_verified === 'true';
  const doubts = scopeDoubts(scopesOf(config), scopes, name !== undefined);
  const identity = {
    userId: subjectOf(claims),
    name,
    email,
    emailVerified,
    groups: [],
    emailDoubt: email === undefined ? doubts.emailDoubt : undefined,
    claimsDoubt: doubts.claimsDoubt,
    upstream: claims,
    authMethods: authMethodsOf(claims),
  };
  if (access.admins.size === 0) return identity;
  if (!groups && config.groups.length === 0) return { ...identity, groupsDoubt: GROUPS_UNREAD };
  const person = { email, emailVerified, isManaged: textOf(claims.hd) !== undefined };
  return { ...identity, ...(await groupsOf(config, new Directory(access, note), person)) };
}

export async function refreshedIdentityOf(
  config: GoogleConfig,
  access: DirectoryAccess,
  reading: Reading,
  { upstream, authMethods, claimsDoubt }: Identity,
): Promise<Identity> {
  const kept = Object.entries(upstream).filter(
    ([name]) => PROFILE_CLAIMS.includes(name) && !(name in reading.claims),
  );
  const claims = { ...Object.fromEntries(kept), ...reading.claims };
  const identity = await identityOf(config, access, { ...reading, claims });
  return {
    ...identity,
    // What was unknown stays so until Google sends a profile.
    claimsDoubt: identity.claimsDoubt ?? ('name' in reading.claims ? undefined : claimsDoubt),
    authMethods,
    carriedOver: kept.length > 0 ? kept.map(([name]) => name) : undefined,
  };
}
