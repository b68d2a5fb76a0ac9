import { createHash, sign } from 'node:crypto';
import { DIGESTS, ENVELOPED, EXCLUSIVE, rsaWith, type Hash } from './algorithms.ts';
import type { KeyPair } from './certificate.ts';
import { attributeOf } from './element.ts';
import { keyInfo, Markup, tag } from './markup.ts';
import { NS } from './names.ts';
import { withSource } from './parse.ts';

interface SigningOptions {
  hash?: Extract<Hash, 'sha256' | 'sha384' | 'sha512'>;
  /** Prefixes that only values use, such as the `xs` of `xsi:type="xs:string"`. */
  prefixes?: string[];
}

function canonical({ xml }: Markup, prefixes?: string[]): { id: string | undefined; bytes: Buffer } {
  return withSource(xml, (source) => ({
    id: attributeOf(source.root, 'ID'),
    bytes: source.canonical(source.root, { mode: 'exclusive', prefixes }),
  }));
}

/** Signs a message or an assertion of our own making. The signature goes after its Issuer. */
export function signXml(message: Markup, signer: KeyPair, options: SigningOptions = {}): Markup {
  const { hash = 'sha256', prefixes } = options;
  const { id, bytes } = canonical(message, prefixes);
  const issuerEnd = /<\/(?:\w+:)?Issuer>/.exec(message.xml);
  if (!id || !issuerEnd) throw new Error('only an element with an ID and an Issuer can be signed');

  const prefixList =
    prefixes && tag('ec:InclusiveNamespaces', { 'xmlns:ec': EXCLUSIVE, PrefixList: prefixes.join(' ') });
  const signedInfo = tag(
    'ds:SignedInfo',
    { 'xmlns:ds': NS.signature },
    tag('ds:CanonicalizationMethod', { Algorithm: EXCLUSIVE }),
    tag('ds:SignatureMethod', { Algorithm: rsaWith(hash) }),
    tag(
      'ds:Reference',
      { URI: `#${id}` },
      tag(
        'ds:Transforms',
        {},
        tag('ds:Transform', { Algorithm: ENVELOPED }),
        tag('ds:Transform', { Algorithm: EXCLUSIVE }, prefixList),
      ),
      tag('ds:DigestMethod', { Algorithm: DIGESTS[hash] }),
      tag('ds:DigestValue', {}, createHash(hash).update(bytes).digest('base64')),
    ),
  );
  const signature = tag(
    'ds:Signature',
    { 'xmlns:ds': NS.signature },
    signedInfo,
    tag('ds:SignatureValue', {}, sign(hash, canonical(signedInfo).bytes, signer.key).toString('base64')),
    keyInfo(signer.certificate),
  );
  const at = issuerEnd.index + issuerEnd[0].length;
  return new Markup(message.xml.slice(0, at) + signature.xml + message.xml.slice(at));
}
