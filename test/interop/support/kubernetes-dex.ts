const API = '/apis/dex.coreos.com/v1';
const CRDS = '/apis/apiextensions.k8s.io/v1/customresourcedefinitions';

/** Dex's names for the records of test/takeover/dex.ts, written apart from the product's. */
function base32(bytes) {
  const size = Math.ceil((bytes.length * 8) / 5);
  const digits = (BigInt(`0x${bytes.toString('hex')}`) << BigInt(size * 5 - bytes.length * 8)).toString(32);
  return digits
    .padStart(size, '0')
    .replaceAll(/./g, (digit) => 'abcdefghijklmnopqrstuvwxyz234567'[parseInt(digit, 32)]);
}

const OFFSET = Buffer.from('cbf29ce484222325', 'hex');

export const entryName = (id) => base32(Buffer.concat([Buffer.from(id), OFFSET]));

export function sessionName({ userID, connID }) {
  const hash = Buffer.from(OFFSET);
  for (const byte of Buffer.from(userID + connID)) {
    hash.writeBigUInt64BE((hash.readBigUInt64BE() * 1_099_511_628_211n) % 2n ** 64n);
    hash[7] ^= byte;
  }
  return base32(hash);
}

const KINDS = {
  keys: ['SigningKey', 'signingkeies', () => 'openid-connect-keys'],
  refreshToken: ['RefreshToken', 'refreshtokens', ({ id }) => id],
  offlineSession: ['OfflineSessions', 'offlinesessionses', sessionName],
  client: ['OAuth2Client', 'oauth2clients', ({ id }) => entryName(id)],
  password: ['Password', 'passwords', ({ email }) => entryName(email)],
  connector: ['Connector', 'connectors', ({ id }) => id],
};

/** A new namespace with Dex's CRDs, as a store for `dexOn`. */
export async function kubernetesDex(cluster) {
  const { name: namespace, config, configWith } = await cluster.namespace();
  const pathOf = (plural) => `${API}/namespaces/${namespace}/${plural}`;
  for (const [kind, plural] of Object.values(KINDS)) {
    const schema = { openAPIV3Schema: { type: 'object', 'x-kubernetes-preserve-unknown-fields': true } };
    const versions = [{ name: 'v1', served: true, storage: true, schema }];
    const spec = { group: 'dex.coreos.com', scope: 'Namespaced', names: { kind, plural }, versions };
    await cluster.admin('POST', CRDS, { metadata: { name: [plural, 'dex.coreos.com'].join('.') }, spec });
  }
  for (const [, plural] of Object.values(KINDS)) {
    await cluster.until(async () => (await cluster.admin('GET', pathOf(plural))).status === 200);
  }

  const remove = (of, record) => cluster.admin('DELETE', `${pathOf(KINDS[of][1])}/${KINDS[of][2](record)}`);
  return {
    storage: { type: 'kubernetes', config },
    namespace,
    configWith,
    remove,
    async put(of, record) {
      const [kind, plural, nameOf] = KINDS[of];
      const fields = Object.entries(record)
        .filter(([field]) => field !== 'id' || of === 'client' || of === 'connector')
        .map(([field, value]) => [field, Buffer.isBuffer(value) ? value.toString('base64') : value]);
      const heading = { apiVersion: 'dex.coreos.com/v1', kind, metadata: { name: nameOf(record) } };
      const create = () =>
        cluster.admin('POST', pathOf(plural), { ...heading, ...Object.fromEntries(fields) });
      let reply = await create();
      if (reply.status === 409) reply = await remove(of, record).then(create);
      if (reply.status !== 201) throw new Error(JSON.stringify(reply));
    },
    dump: () =>
      Promise.all(
        Object.values(KINDS).map(
          async ([, plural]) => (await cluster.admin('GET', pathOf(plural))).body.items,
        ),
      ),
  };
}
