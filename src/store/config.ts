import { z } from 'zod';
import { file, list, secret, text } from '../../connectors/kit/fields.ts';
import type { KeyTraits } from '../config/key-rules.ts';
import { kubernetesConfig } from './kubernetes/config.ts';
import { postgresConfig } from './postgres/config.ts';

const NODE_ADDRESS = /^(?:\[([^\]]+)\]|([^:/\s]+)):(\d{1,5})$/;

const port = z.number().int().min(1).max(65_535);

const node = z
  .union([
    z.string(),
    z.object({ host: text().describe('Name or address.'), port: port.describe('TCP port.') }),
  ])
  .transform((given, context) => {
    if (typeof given !== 'string') return given;
    const [, bracketed, plain, digits] = NODE_ADDRESS.exec(given) ?? [];
    const host = bracketed ?? plain;
    if (host && port.safeParse(Number(digits)).success) return { host, port: Number(digits) };
    context.addIssue('this is not an address; write host:port, such as redis-1:6379');
    return z.NEVER;
  });

function isRedisUrl(source: string): boolean {
  const url = URL.parse(source);
  if (!url || !/^rediss?:$/.test(url.protocol) || !url.hostname || url.search || url.hash) return false;
  try {
    decodeURIComponent(`${url.username}:${url.password}`);
  } catch {
    return false;
  }
  return /^\/?\d*$/.test(url.pathname);
}

const redisTls = z
  .object({
    caFile: file()
      .optional()
      .describe("The CA that signed the servers' certificates, in place of Node's roots."),
    certFile: file().optional().describe('Client certificate, for servers that ask for one.'),
    keyFile: file().optional().describe("The client certificate's private key."),
    serverName: text().optional().describe("The name in the servers' certificates, if not their host."),
  })
  .refine(
    ({ certFile, keyFile }) => !certFile === !keyFile,
    'a client certificate needs its key; set both certFile and keyFile, or neither',
  );

const redisConfig = z
  .object({
    url: secret()
      .refine(
        isRedisUrl,
        'this is not a Redis URL; write redis://[user:password@]host[:port][/db] (rediss:// for TLS), with the password percent-encoded',
      )
      .optional()
      .describe('A single server: `redis://[user:password@]host[:port][/db]`, or `rediss://` for TLS.'),
    sentinels: list(node).describe('Sentinels, each as `host:port`. Needs `name`.'),
    name: text().optional().describe('The name under which the sentinels monitor the primary.'),
    cluster: list(node).describe('Some nodes of a Redis Cluster, each as `host:port`.'),
    username: text().optional().describe('ACL user. Overrides the one in `url`.'),
    password: secret().optional().describe('Password of the servers. Overrides the one in `url`.'),
    sentinelUsername: text().optional().describe('ACL user of the sentinels.'),
    sentinelPassword: secret().optional().describe('Password of the sentinels.'),
    db: z.number().int().min(0).optional().describe('Database number. Overrides the one in `url`.'),
    keyPrefix: z
      .string()
      .regex(/^[^{}]*$/, 'Redis gives braces in a key a meaning; leave them out')
      .default('narthex:')
      .describe('Starts every key. Brokers with different prefixes share nothing.'),
    tls: z
      .union([z.boolean(), redisTls])
      .optional()
      .describe('`true`, or the files to use. Applies to servers and sentinels.'),
    waitForReplicas: z
      .number()
      .int()
      .min(0)
      .optional()
      .describe(
        'How many Redis replicas must confirm each write before Narthex answers. Unset, one must, while the primary has one.',
      ),
  })
  .superRefine((config, context) => {
    const refuse = (message: string, ...path: string[]): void =>
      context.addIssue({ code: 'custom', message, path });
    const ways = [config.url, config.sentinels.length, config.cluster.length].filter(Boolean).length;
    if (ways === 0) refuse('Redis has no address; set url, or sentinels and name, or cluster');
    if (ways > 1) refuse('Redis has more than one address; keep one of url, sentinels and cluster');
    if (config.sentinels.length > 0 && !config.name) {
      refuse("the primary's name is missing; set name as in the sentinels' monitor line", 'sentinels');
    }
    if (config.cluster.length > 0 && config.db) refuse('a cluster has only database 0; remove db', 'db');
    if (config.tls === false && /^rediss:/i.test(config.url ?? '')) {
      refuse('url asks for TLS; remove this key, or use redis://', 'tls');
    }
  });

const encryption = {
  encryptionKey: secret()
    .optional()
    .describe('Encrypts every stored value. Make one with `openssl rand -base64 32`.'),
  previousEncryptionKeys: list(secret()).describe('Keys that are only read with, during a change of key.'),
};

export const storageSection = z
  .discriminatedUnion('type', [
    z.object({
      type: z.literal('memory').describe('Keeps everything in the process; a restart signs everyone out.'),
      config: z.object({}).optional().describe('The memory store has no settings.'),
      ...encryption,
    }),
    z.object({
      type: z.literal('sqlite3').describe('Keeps everything in one file.'),
      config: z
        .object({
          file: text()
            .optional()
            .describe(
              'A path or a `file:` URI. Defaults to `narthex.db` in `$STATE_DIRECTORY`, or else in the working directory.',
            ),
        })
        .prefault({})
        .describe('Settings of the SQLite store.'),
      ...encryption,
    }),
    z.object({
      type: z.literal('postgres').describe('Keeps everything in PostgreSQL, which replicas can share.'),
      config: postgresConfig.prefault({}).describe("Where PostgreSQL is, with Dex's keys."),
      ...encryption,
    }),
    z.object({
      type: z.literal('redis').describe('Keeps everything in Redis, which replicas can share.'),
      config: redisConfig.describe('Where Redis is: `url`, or `sentinels` and `name`, or `cluster`.'),
      ...encryption,
    }),
    z.object({
      type: z
        .literal('kubernetes')
        .describe('Keeps everything in custom resources, which replicas can share.'),
      config: kubernetesConfig.describe('Where the cluster is: `inCluster`, or `kubeConfigFile`.'),
      ...encryption,
    }),
  ])
  .prefault({ type: 'sqlite3' })
  .describe('Where logins, tokens, users and keys are kept.');

export type StorageConfig = z.output<typeof storageSection>;

export type RedisConfig = z.output<typeof redisConfig>;

export const storageTraits: KeyTraits = {
  neverBlank: ['storage.encryptionKey'],
  guardKeys: ['encryptionKey'],
  expandedByDex: [/^storage\.config(?:$|[.[])/],
};
