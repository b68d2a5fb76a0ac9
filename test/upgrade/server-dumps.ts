import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

const CRDS = '/apis/apiextensions.k8s.io/v1/customresourcedefinitions';

const login = (server, { user, database }) => ['-h', server.folder, '-p', server.port, '-U', user, database];

export const dumpPostgres = async (server, config) =>
  (await server.run('pg_dump', '--no-owner', ...login(server, config))).stdout;

/** Into a new database. Returns `storage`. */
export async function restorePostgres(server, dump) {
  const { config } = await server.database();
  const file = join(server.folder, `${config.database}.sql`);
  writeFileSync(file, dump);
  await server.run('psql', '-X', '-v', 'ON_ERROR_STOP=1', '-1', '-f', file, ...login(server, config));
  return { type: 'postgres', config };
}

const pathOf = ({ spec: { group, versions, names } }, namespace) =>
  `/apis/${group}/${versions[0].name}/namespaces/${namespace}/${names.plural}`;

const asWritten = ({ metadata: { name, labels }, status: _status, ...object }) => ({
  ...object,
  metadata: { name, labels },
});

/** The CRD and a namespace's objects, without the metadata that the server added. */
export async function dumpKubernetes(cluster, namespace) {
  const definition = asWritten((await cluster.admin('GET', `${CRDS}/narthexrows.dex.coreos.com`)).body);
  const { items } = (await cluster.admin('GET', pathOf(definition, namespace))).body;
  return { definition, objects: items.map(asWritten) };
}

/** Into a new namespace. Returns `storage`. */
export async function restoreKubernetes(cluster, { definition, objects }) {
  const { name, config } = await cluster.namespace();
  const path = pathOf(definition, name);
  // The cluster may have it already.
  await cluster.admin('POST', CRDS, definition);
  await cluster.until(async () => (await cluster.admin('GET', path)).status === 200);
  for (const object of objects) {
    const reply = await cluster.admin('POST', path, object);
    if (reply.status !== 201) throw new Error(JSON.stringify(reply));
  }
  return { type: 'kubernetes', config };
}
