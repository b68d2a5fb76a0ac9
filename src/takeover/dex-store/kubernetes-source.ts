import { z } from 'zod';
import { type ApiReply, GROUP, KubernetesApi } from '../../store/kubernetes/api.ts';
import type { KubernetesConfig } from '../../store/kubernetes/config.ts';
import type { DexSource, Kind } from './source.ts';

const ALPHABET = 'abcdefghijklmnopqrstuvwxyz234567';
const FNV_OFFSET = 0xcbf29ce484222325n;
const FNV_PRIME = 0x100000001b3n;

function base32(bytes: Buffer): string {
  const bits = [...bytes].map((byte) => byte.toString(2).padStart(8, '0')).join('');
  return bits.replaceAll(/.{1,5}/g, (group) => ALPHABET.charAt(parseInt(group.padEnd(5, '0'), 2)));
}

/** 64-bit FNV-1. */
function fnv(text: string): Buffer {
  let hash = FNV_OFFSET;
  for (const byte of Buffer.from(text)) hash = BigInt.asUintN(64, hash * FNV_PRIME) ^ BigInt(byte);
  return Buffer.from(hash.toString(16).padStart(16, '0'), 'hex');
}

const asItIs = (id: string): string => id;
const hashed = (key: string): string => base32(fnv(key));
/** Dex means to hash these too, but appends the hash of nothing. */
const spelledOut = (id: string): string => base32(Buffer.concat([Buffer.from(id), fnv('')]));

const RESOURCES: Record<Kind, { plural: string; nameOf(key: string): string }> = {
  keys: { plural: 'signingkeies', nameOf: () => 'openid-connect-keys' },
  refreshToken: { plural: 'refreshtokens', nameOf: asItIs },
  offlineSession: { plural: 'offlinesessionses', nameOf: hashed },
  client: { plural: 'oauth2clients', nameOf: spelledOut },
  password: { plural: 'passwords', nameOf: spelledOut },
  connector: { plural: 'connectors', nameOf: asItIs },
  userIdentity: { plural: 'useridentities', nameOf: hashed },
};

const named = z.looseObject({ metadata: z.object({ name: z.string() }) });

/** Dex finds a token or a connector by its object's name, and may store no other id. */
function recordOf(kind: Kind, object: unknown): unknown {
  const found = RESOURCES[kind].nameOf === asItIs ? named.safeParse(object).data : undefined;
  return found ? { ...found, id: found.metadata.name } : object;
}

const groups = z.object({ groups: z.array(z.object({ name: z.string() })) });
const resources = z.object({ resources: z.array(z.object({ name: z.string() })) });

/** The CRDs of the group. A bare 404 could come from a proxy, so the list of all groups must agree with it. */
async function servedPlurals(api: KubernetesApi): Promise<string[]> {
  const discover = (): Promise<ApiReply> => api.call('GET', `/apis/${GROUP}/v1`);
  let reply = await discover();
  if (reply.status === 404) {
    const all = groups.safeParse((await api.call('GET', '/apis')).body).data;
    if (all?.groups.every(({ name }) => name !== GROUP)) return [];
    // Another replica may just have made our own CRD.
    reply = await discover();
  }
  const found = resources.safeParse(reply.body).data;
  if (!found) throw api.failureOf(reply);
  return found.resources.map(({ name }) => name);
}

/** Dex's objects in a namespace. They carry no version of their schema. */
export function kubernetesSource(config: KubernetesConfig, env: NodeJS.ProcessEnv): DexSource {
  const api = new KubernetesApi(config, env);
  let served: string[] = [];
  return {
    place: api.place,
    async inspect() {
      served = await servedPlurals(api);
      return Object.values(RESOURCES).some(({ plural }) => served.includes(plural));
    },
    async get(kind, ...key) {
      const resource = RESOURCES[kind];
      if (!served.includes(resource.plural)) return undefined;
      return recordOf(kind, await api.get(resource.plural, resource.nameOf(key.join(''))));
    },
    async *all(kind) {
      const { plural } = RESOURCES[kind];
      if (served.includes(plural)) for await (const object of api.list(plural)) yield recordOf(kind, object);
    },
    close: () => api.close(),
  };
}
