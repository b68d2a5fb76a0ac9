import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { parseDocument } from 'yaml';
import { z } from 'zod';
import { decodeText, readConfigFile } from '../../../connectors/kit/config-files.ts';
import { type Cluster, readLine } from './cluster.ts';

const word = z.string().nullish();

const cluster = z.object({
  server: z.url({ protocol: /^https?$/ }),
  'certificate-authority': word,
  'certificate-authority-data': word,
  'insecure-skip-tls-verify': z.boolean().nullish(),
});

const user = z.object({
  token: word,
  tokenFile: word,
  username: word,
  password: word,
  'client-certificate': word,
  'client-certificate-data': word,
  'client-key': word,
  'client-key-data': word,
  exec: z.unknown().optional(),
  'auth-provider': z.unknown().optional(),
});

const context = z.object({ cluster: z.string(), user: z.string(), namespace: word });

const entries = z.array(z.looseObject({ name: z.string() })).nullish();

const kubeconfig = z.object({
  'current-context': word,
  contexts: entries,
  clusters: entries,
  users: entries,
});

/** Names the place and never the value, which may be a secret. */
function shaped<Shape>(schema: z.ZodType<Shape>, value: unknown, what: string): Shape {
  const { data, error } = schema.safeParse(value);
  if (!error) return data;
  const place = error.issues[0]?.path.join('.');
  throw new Error(place ? `${what} has no valid "${place}"` : `${what} is not a map of keys`);
}

function named<Shape>(
  list: z.output<typeof entries>,
  kind: string,
  name: string,
  schema: z.ZodType<Shape>,
): Shape {
  const entry = list?.find((other) => other.name === name);
  if (!entry) throw new Error(`it has no ${kind} named "${name}"`);
  return shaped(schema, entry[kind] ?? {}, `the ${kind} "${name}"`);
}

function readYaml(path: string): unknown {
  const document = parseDocument(decodeText(readConfigFile(path)), { merge: true });
  const [error] = document.errors;
  if (error) throw new Error(`it is not valid YAML, at line ${error.linePos?.[0].line}`);
  return document.toJS();
}

/** The cluster of a kubeconfig's current context, or of its only one. */
export function readKubeconfig(path: string): Cluster {
  const { contexts, clusters, users, ...file } = shaped(kubeconfig, readYaml(path), 'it');
  const current = file['current-context'] || (contexts?.length === 1 && contexts[0]?.name);
  if (!current) throw new Error('it has no current-context');
  const chosen = named(contexts, 'context', current, context);
  const where = named(clusters, 'cluster', chosen.cluster, cluster);
  const who = named(users, 'user', chosen.user, user);

  // Dex looks in the working directory, and kubectl beside the kubeconfig.
  const locate = (name: string): string => (existsSync(name) ? name : resolve(dirname(path), name));
  const bytes = (data?: string | null, name?: string | null): Buffer | undefined =>
    data ? Buffer.from(data, 'base64') : name ? readConfigFile(locate(name)) : undefined;
  const cert = bytes(who['client-certificate-data'], who['client-certificate']);
  const key = bytes(who['client-key-data'], who['client-key']);
  if (!cert !== !key)
    throw new Error(`the user "${chosen.user}" needs both a client certificate and its key`);

  function readAuthorization(): string | undefined {
    const token = who.token || (who.tokenFile && readLine(locate(who.tokenFile)));
    if (token) return `Bearer ${token.trim()}`;
    if (!who.username || !who.password) return undefined;
    return `Basic ${Buffer.from(`${who.username}:${who.password}`).toString('base64')}`;
  }
  if ((who.exec || who['auth-provider']) && !cert && !readAuthorization()) {
    throw new Error(
      `the user "${chosen.user}" signs in through a plugin (exec or auth-provider), which Narthex does not run; give it a token, a tokenFile or a client certificate`,
    );
  }
  return {
    server: where.server.replace(/\/+$/, ''),
    namespace: chosen.namespace || 'default',
    ca: bytes(where['certificate-authority-data'], where['certificate-authority']),
    insecure: where['insecure-skip-tls-verify'] ?? false,
    cert,
    key,
    readAuthorization,
  };
}
