import { createHmac, createPrivateKey } from 'node:crypto';
import type { X509Certificate } from 'node:crypto';
import { storedKeyPair } from '../../connectors/kit/saml/certificate.ts';
import type { KeyPair } from '../../connectors/kit/saml/certificate.ts';
import { IdpSender } from '../../connectors/kit/saml/send.ts';
import type { Clock } from '../../connectors/services.ts';
import type { Store } from '../store/store.ts';
import type { PublicUrl } from '../web/public-url.ts';
import type { SamlProvider, SigningKey } from './config.ts';
import { memoryOf } from '../catalog/connector-host.ts';
import { storedKey } from '../store/secrets.ts';

export const PATHS = { metadata: '/saml/metadata', sso: '/saml/sso', slo: '/saml/slo' } as const;

/** Narthex as a SAML party. */
export interface IdentityProvider {
  entityId: string;
  sender: IdpSender;
  /** All that the metadata lists, the signer's first. */
  certificates: X509Certificate[];
  assertionLifetime: number;
  /** The same for the same parts, for ever. */
  lastingName(...parts: string[]): string;
  /** The same for the same parts, as long as the store keeps its sessions. */
  sessionName(...parts: string[]): string;
}

/** What it takes to write a message in our name. */
export interface MessageAuthor {
  provider: IdentityProvider;
  now: Clock;
}

interface Parts {
  issuer: string;
  store: Store;
  /** Its type is `memory`. */
  storeForgets: boolean;
  url: PublicUrl;
  now: Clock;
}

/** In hex, because many apps compare names without regard to case. */
const namer =
  (secret: string) =>
  (...parts: string[]): string =>
    createHmac('sha256', secret).update(JSON.stringify(parts)).digest('hex');

async function readKey(
  { store, issuer, now }: Parts,
  { stored, key, certificate }: SigningKey,
): Promise<Partial<KeyPair>> {
  if (stored === undefined)
    return { key: key ? createPrivateKey(key) : undefined, certificate: certificate?.[0] };
  const memory = memoryOf(store, `samlProvider key ${stored}`);
  return storedKeyPair(memory, new URL(issuer).hostname, now());
}

/** A memory store forgets its secrets, and a persistent NameID that changed would lock everyone out. */
async function nameIdSecret({ issuer, store, storeForgets }: Parts): Promise<string> {
  return storeForgets ? issuer : storedKey(store, 'saml-name-ids');
}

export async function openIdentityProvider(settings: SamlProvider, parts: Parts): Promise<IdentityProvider> {
  const keys = await Promise.all(settings.signingKeys.map((entry) => readKey(parts, entry)));
  const { key, certificate } = keys[0] ?? {};
  if (!key || !certificate) throw new Error('samlProvider.signingKeys has no key to sign with');
  const entityId = settings.entityID ?? parts.url(PATHS.metadata);
  return {
    entityId,
    sender: new IdpSender(entityId, parts.url(PATHS.sso), { key, certificate }),
    certificates: keys.flatMap((pair) => pair.certificate ?? []),
    assertionLifetime: settings.assertionLifetime,
    lastingName: namer(settings.nameIDSecret ?? (await nameIdSecret(parts))),
    sessionName: namer(await storedKey(parts.store, 'saml-sessions')),
  };
}
