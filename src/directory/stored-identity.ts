import { GROUPS_UNREAD, type Identity } from '../../connectors/connector.ts';

const MAX_GROUP_BYTES = 256 * 1024;
const MAX_CLAIM_BYTES = 64 * 1024;

/** They describe the upstream's token and not the person, and differ on every refresh. */
const TOKEN_CLAIMS = new Set('iat exp nbf jti nonce at_hash c_hash s_hash aio rh uti'.split(' '));

const sizeOf = (value: unknown): number => Buffer.byteLength(JSON.stringify(value));

function fitting<Item>(items: Item[], maxBytes: number): Item[] {
  let room = maxBytes;
  return items.filter((item) => {
    const size = sizeOf(item);
    if (size > room) return false;
    room -= size;
    return true;
  });
}

/** What is kept of an identity. Tokens are never made from it, so what is cut only affects reports. */
export function snapshotOf(identity: Identity): { identity: Identity; truncated: true | undefined } {
  const allClaims = Object.entries(identity.upstream).filter(([name]) => !TOKEN_CLAIMS.has(name));
  const claims = fitting(allClaims, MAX_CLAIM_BYTES);
  const groups = fitting(identity.groups, MAX_GROUP_BYTES);
  const { userId, name, username, email, emailVerified, authMethods } = identity;
  // A report asks what a login would do, and a login reads the groups that its rules need.
  const groupsDoubt = identity.groupsDoubt === GROUPS_UNREAD ? undefined : identity.groupsDoubt;
  const upstream = Object.fromEntries(claims);
  return {
    identity: { userId, name, username, email, emailVerified, groups, groupsDoubt, upstream, authMethods },
    truncated: claims.length < allClaims.length || groups.length < identity.groups.length || undefined,
  };
}
