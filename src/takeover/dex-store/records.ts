import { z } from 'zod';
import { hashSecret } from '../../store/secrets.ts';
import type { Kind } from './source.ts';

// SQL gives JSON as bytes and flags as numbers. Kubernetes gives bytes in base64, and leaves out what is empty.

const utf8 = (bytes: Uint8Array): string => Buffer.from(bytes).toString();

function parsedJson(value: unknown): unknown {
  if (!(value instanceof Uint8Array)) return value ?? undefined;
  try {
    return value.length > 0 ? ((JSON.parse(utf8(value)) as unknown) ?? undefined) : undefined;
  } catch {
    // Fails the schema that follows. The parser's own message would quote a secret.
    return NaN;
  }
}

const json = <Schema extends z.ZodType>(schema: Schema): z.ZodType<z.output<Schema>> =>
  z.preprocess(parsedJson, schema);

const id = z.string().min(1);
const text = z
  .string()
  .nullish()
  .transform((value) => value ?? '');
const list = json(z.array(z.string()).default([]));
const optionalList = json(z.array(z.string()).optional());
const flag = (unset: boolean): z.ZodType<boolean> =>
  z
    .union([z.boolean(), z.literal([0, 1])])
    .nullish()
    .transform((value) => Boolean(value ?? unset));
const bytesAsText = z
  .union([z.instanceof(Uint8Array), z.base64().transform((value) => Buffer.from(value, 'base64'))])
  .nullish()
  .transform((value) => (value ? utf8(value) : ''));

const TIME = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(\.\d{1,3})?\d*(?:Z| UTC|([+-]\d\d:\d\d))?$/;

function timeOf(value: string | Date): number {
  if (value instanceof Date) return value.getTime();
  const [, day, clock, fraction = '', zone = 'Z'] = TIME.exec(value) ?? [];
  return day ? Date.parse(`${day}T${clock}${fraction}${zone}`) : NaN;
}

/** Go's zero time is in the year 1. */
const time = z
  .union([z.string(), z.date()])
  .transform((value) => Math.max(0, timeOf(value)))
  .pipe(z.number());

const jwk = z.looseObject({ kid: id, alg: z.enum(['RS256', 'ES256']), kty: z.string() });

const isEmpty = (value: unknown): boolean =>
  value instanceof Uint8Array
    ? isEmpty(parsedJson(value) ?? '') && !Number.isNaN(parsedJson(value))
    : !value || (typeof value === 'object' && !(value instanceof Date) && Object.keys(value).length === 0);

const ENVELOPE = ['apiVersion', 'kind', 'metadata', 'resourceVersion'];

/** An entry made through Dex's API. A field that we do not know may be a restriction, so it is named. */
function entry<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodType<z.output<z.ZodObject<Shape>> & { unknownFields: string[] }> {
  const unknownFields = (record: object): string[] =>
    Object.entries(record)
      .filter(([name, value]) => !Object.hasOwn(shape, name) && !ENVELOPE.includes(name) && !isEmpty(value))
      .map(([name]) => name);
  return z.preprocess(
    (record: object) => ({ ...record, unknownFields: unknownFields(record) }),
    z.object(shape).and(z.object({ unknownFields: z.array(z.string()) })),
  );
}

export const RECORDS = {
  keys: z.object({
    signingKey: json(jwk.optional()),
    verificationKeys: json(z.array(z.object({ publicKey: jwk, expiry: time })).default([])),
    nextRotation: time,
  }),
  refreshToken: z
    .object({
      id,
      token: text,
      CreatedAt: time,
      LastUsed: time,
      clientID: id,
      connectorID: id,
      connectorData: bytesAsText,
      scopes: list,
      nonce: text,
      claims: z.object({
        userID: text,
        username: text,
        preferredUsername: text,
        email: text,
        emailVerified: flag(false),
        groups: list,
      }),
    })
    .transform(({ token, ...record }) => ({ ...record, secretHash: hashSecret(token) })),
  offlineSession: z.object({
    userID: text,
    connID: id,
    /** By client. */
    refresh: json(
      z
        .record(z.string(), z.object({ ID: id, CreatedAt: time, LastUsed: time, SessionID: text }).nullable())
        .default({}),
    ),
    connectorData: bytesAsText,
  }),
  client: entry({
    id,
    secret: text,
    redirectURIs: list,
    trustedPeers: list,
    public: flag(false),
    name: text,
    logoURL: text,
    allowedConnectors: list,
    mfaChain: optionalList,
    postLogoutRedirectURIs: optionalList,
    ssoSharedWith: optionalList,
    backchannelLogoutURI: text,
    refreshTokenLifetime: text,
  }),
  password: entry({
    email: id,
    hash: bytesAsText,
    userID: id,
    username: text,
    name: text,
    preferredUsername: text,
    emailVerified: flag(true),
    groups: list,
  }),
  connector: entry({ id, type: id, name: text, config: bytesAsText, grantTypes: list }),
  userIdentity: z
    .object({
      userID: id,
      connectorID: id,
      // One that cannot be read may be a block.
      blockedUntil: time.nullish().catch(Infinity),
      mfaSecrets: z.unknown().optional(),
      webauthnCredentials: z.unknown().optional(),
    })
    .transform(({ mfaSecrets, webauthnCredentials, ...record }) => ({
      ...record,
      hasSecondFactor: !isEmpty(mfaSecrets) || !isEmpty(webauthnCredentials),
    })),
} satisfies Record<Kind, z.ZodType>;

export type DexRecord<Of extends Kind> = z.output<(typeof RECORDS)[Of]>;

/** A record that fails its schema. */
export interface Damaged {
  damaged: string;
  name: string;
}

const named = z.object({ id: id.optional(), email: id.optional(), userID: id.optional() });

export function parseRecord<Of extends Kind>(kind: Of, raw: unknown): DexRecord<Of> | Damaged {
  const parsed = RECORDS[kind].safeParse(raw);
  if (parsed.success) return parsed.data as DexRecord<Of>;
  const names = named.safeParse(raw).data;
  return {
    damaged: `its field ${parsed.error.issues[0]?.path.join('.')} is damaged`,
    name: names?.id ?? names?.email ?? names?.userID ?? '',
  };
}
