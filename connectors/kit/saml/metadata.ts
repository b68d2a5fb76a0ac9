import { createPublicKey, X509Certificate } from 'node:crypto';
import { Failure, messageOf } from '../../failure.ts';
import type { Fields } from '../../services.ts';
import { fingerprintOf, type TrustedKey } from './algorithms.ts';
import {
  attributeOf,
  childOf,
  childrenOf,
  descendants,
  flagOf,
  is,
  textOf,
  timeOf,
  type Element,
} from './element.ts';
import { METADATA_LIMITS } from './limits.ts';
import { BINDINGS, NS, type Binding } from './names.ts';
import { parseXml } from './parse.ts';

type RoleName = 'IDPSSODescriptor' | 'SPSSODescriptor';
type Use = 'signing' | 'encryption';

export interface Key {
  certificate: X509Certificate;
  /** The EncryptionMethods that its owner lists for it. */
  methods: Element[];
}

export interface Role {
  entityId: string;
  descriptor: Element;
  validUntil: number | undefined;
  signing: X509Certificate[];
  encryption: Key[];
}

export interface Endpoint {
  binding: Binding;
  url: string;
  /** Where answers to the peer's own requests go. */
  responseUrl: string;
  index?: number;
  isDefault?: boolean;
}

const MAX_KEYS = 32;
const MAX_CHAIN = 8;
const MIN_RSA_BITS = 2048;

export function badMetadata(message: string, fields?: Fields): Failure {
  return new Failure('upstream', 'saml_bad_metadata', message, { fields });
}

function entitiesIn(element: Element): Element[] {
  if (is(element, NS.metadata, 'EntityDescriptor')) return [element];
  return is(element, NS.metadata, 'EntitiesDescriptor') ? element.children.flatMap(entitiesIn) : [];
}

function speaksSaml2(descriptor: Element): boolean {
  return attributeOf(descriptor, 'protocolSupportEnumeration')?.includes(NS.protocol) ?? true;
}

function readCertificate({ text }: Element): X509Certificate | undefined {
  try {
    return new X509Certificate(Buffer.from(text.replace(/-----[A-Z ]+-----|\s/g, ''), 'base64'));
  } catch {
    return undefined;
  }
}

/** The other certificates are its chain, in any order. Their keys are not the peer's. */
function ownCertificate(key: Element): X509Certificate | undefined {
  // A peer that has no key may still fill in its template.
  const listed = descendants(key)
    .filter((found) => is(found, NS.signature, 'X509Certificate') && textOf(found))
    .slice(0, MAX_CHAIN)
    .map(readCertificate);
  if (listed.length > 0 && !listed[0]) throw badMetadata('a certificate in the metadata is damaged');
  const chain = listed.filter((certificate) => certificate !== undefined);
  const issues = (one: X509Certificate, other: X509Certificate): boolean =>
    other.subject !== one.subject && other.issuer === one.subject;
  return chain.find((one) => !chain.some((other) => issues(one, other)));
}

function keyDescriptors(descriptor: Element, use: Use): Element[] {
  const elements = childrenOf(descriptor, NS.metadata, 'KeyDescriptor').filter(
    (key) => (attributeOf(key, 'use') ?? use) === use,
  );
  if (elements.length > MAX_KEYS) throw badMetadata(`the metadata lists more than ${MAX_KEYS} keys`);
  return elements;
}

function keysOf(descriptor: Element, use: Use): Key[] {
  return keyDescriptors(descriptor, use).flatMap((element) => {
    const certificate = ownCertificate(element);
    return certificate
      ? [{ certificate, methods: childrenOf(element, NS.metadata, 'EncryptionMethod') }]
      : [];
  });
}

function readRsaKey(value: Element): TrustedKey {
  const [n, e] = ['Modulus', 'Exponent'].map((name) =>
    Buffer.from(childOf(value, NS.signature, name)?.text ?? '', 'base64').toString('base64url'),
  );
  // Any two numbers import as a key, and under an exponent of 1 anyone can sign.
  const publicKey = createPublicKey({ format: 'jwk', key: { kty: 'RSA', n, e } });
  const { modulusLength = 0, publicExponent = 0n } = publicKey.asymmetricKeyDetails ?? {};
  if (modulusLength < MIN_RSA_BITS || publicExponent < 3n) {
    throw badMetadata(`an RSA key in the metadata is damaged, or has under ${MIN_RSA_BITS} bits`);
  }
  return { publicKey, fingerprint256: fingerprintOf(publicKey.export({ type: 'spki', format: 'der' })) };
}

/** Keys that come without a certificate, as LemonLDAP::NG's may. */
export function bareSigningKeys(descriptor: Element): TrustedKey[] {
  return keyDescriptors(descriptor, 'signing')
    .flatMap((key) => descendants(key).find((found) => is(found, NS.signature, 'RSAKeyValue')) ?? [])
    .map(readRsaKey);
}

function distinctCertificates(keys: Key[]): X509Certificate[] {
  return [...new Map(keys.map(({ certificate }) => [certificate.fingerprint256, certificate])).values()];
}

function rootOf(xml: string): Element {
  if (/^\s*<(?:!doctype\s+html|html)/i.test(xml)) throw badMetadata('this is a web page, not SAML metadata');
  try {
    return parseXml(xml, METADATA_LIMITS);
  } catch (error) {
    throw badMetadata(`the metadata cannot be read: ${messageOf(error)}`);
  }
}

/** The one entity with this role, or the one with this `entityId`. Other roles, such as WS-Fed's, are ignored. */
export function readRole(xml: string, role: RoleName, entityId?: string): Role {
  const root = rootOf(xml);
  const candidates = entitiesIn(root).flatMap((entity) => {
    const id = attributeOf(entity, 'entityID');
    const descriptor = childrenOf(entity, NS.metadata, role).find(speaksSaml2);
    return id && descriptor ? [{ id, entity, descriptor }] : [];
  });
  if (candidates.length === 0) throw badMetadata(`the metadata has no ${role} for SAML 2.0`);

  const [chosen, ...others] = candidates.filter(({ id }) => id === (entityId ?? id));
  if (!chosen || others.length > 0) {
    const received = candidates.slice(0, 5).map(({ id }) => id);
    const key = role === 'IDPSSODescriptor' ? 'ssoIssuer' : 'entityID';
    const problem = chosen ? 'lists several entities' : `has no entity "${entityId}"`;
    throw badMetadata(`the metadata ${problem}; set ${key} to one of ${received.join(', ')}`);
  }
  const { id, entity, descriptor } = chosen;
  const ends = [root, entity, descriptor].flatMap((element) => timeOf(element, 'validUntil') ?? []);
  return {
    entityId: id,
    descriptor,
    validUntil: ends.length > 0 ? Math.min(...ends) : undefined,
    signing: distinctCertificates(keysOf(descriptor, 'signing')),
    encryption: keysOf(descriptor, 'encryption'),
  };
}

const isWebAddress = (url: string): boolean => /^https?:\/\//i.test(url) && URL.canParse(url);

/** Those with a web address and a binding that we speak, in the metadata's order. */
export function endpointsOf(descriptor: Element, service: string): Endpoint[] {
  return childrenOf(descriptor, NS.metadata, service).flatMap((element) => {
    const binding = (['redirect', 'post'] as const).find(
      (name) => BINDINGS[name] === attributeOf(element, 'Binding'),
    );
    const url = attributeOf(element, 'Location') ?? '';
    const responseUrl = attributeOf(element, 'ResponseLocation') ?? url;
    if (!binding || ![url, responseUrl].every(isWebAddress)) return [];
    const index = attributeOf(element, 'index');
    const isDefault = element.attributes.has('isDefault') ? flagOf(element, 'isDefault') : undefined;
    return [{ binding, url, responseUrl, index: index === undefined ? undefined : Number(index), isDefault }];
  });
}
