import type { KeyObject } from 'node:crypto';
import { DOMParser, Element, type Node } from '@xmldom/xmldom';
import { SignedXml } from 'xml-crypto';
import { messageOf, type Failure } from '../../../failure.ts';
import type { SignatureMethod } from '../algorithms.ts';
import { NS } from '../names.ts';
import { refusal } from '../refusal.ts';
import { withoutDeclaration } from '../xml-text.ts';
import { CANONICAL_FORMS } from './canonical-forms.ts';
import { HASH_ALGORITHMS, signatureAlgorithms } from './missing-algorithms.ts';
import { plainSyntax, withXml10LineEnds } from './plain-syntax.ts';

// xml-crypto checks again what verify.ts has accepted, with its own parser and its own canonical forms.

/** A signature that our own verifier has accepted. */
export interface AcceptedSignature {
  /** The document, as it arrived or was decrypted. */
  xml: string;
  /** Which child element to take at each level, from the root down to the Signature. */
  path: number[];
  /** The trusted key that made it. */
  key: KeyObject;
  method: SignatureMethod;
  /** What we found that it covers. */
  bytes: Buffer;
}

/** xml-crypto finds the root for an empty URI by sorting all elements, in quadratic time. Its ID is as good. */
class Verifier extends SignedXml {
  rootId: string | null | undefined;

  override addReference(reference: Parameters<SignedXml['addReference']>[0]): void {
    super.addReference(reference.uri || !this.rootId ? reference : { ...reference, uri: `#${this.rootId}` });
  }
}

const elementsIn = (parent: Node | null | undefined): Element[] =>
  [...(parent?.childNodes ?? [])].filter((child) => child instanceof Element);

/** Without its KeyInfo, which no signature covers and which names no key that counts. */
function signatureAt(xml: string, path: number[]): Element {
  const parser = new DOMParser({
    locator: false,
    normalizeLineEndings: withXml10LineEnds,
    onError(level, message) {
      if (level !== 'warning') throw new Error(message);
    },
  });
  const root = parser.parseFromString(xml, 'text/xml').documentElement ?? undefined;
  const signature = path.reduce((parent, index) => elementsIn(parent)[index], root);
  if (signature?.localName !== 'Signature' || signature.namespaceURI !== NS.signature) {
    throw new Error('the Signature is not in the same place');
  }
  for (const part of elementsIn(signature)) if (part.localName === 'KeyInfo') signature.removeChild(part);
  return signature;
}

function signedReferences({ xml, path, key, method }: AcceptedSignature): string[] {
  const text = plainSyntax(withoutDeclaration(xml));
  const signature = signatureAt(withoutDeclaration(xml), path);
  const verifier = new Verifier({
    // Its own RSA-PSS takes only PEM, which costs more to read than a signature does to check.
    publicCert: method.scheme === 'pss' ? key.export({ type: 'spki', format: 'pem' }) : key,
    getCertFromKeyInfo: () => null,
  });
  verifier.rootId = signature.ownerDocument?.documentElement?.getAttribute('ID');
  // Each name costs a search of the document, and SAML has only this one.
  verifier.idAttributes = ['ID'];
  verifier.SignatureAlgorithms = { ...signatureAlgorithms(method), ...verifier.SignatureAlgorithms };
  verifier.HashAlgorithms = { ...HASH_ALGORITHMS, ...verifier.HashAlgorithms };
  verifier.CanonicalizationAlgorithms = { ...verifier.CanonicalizationAlgorithms, ...CANONICAL_FORMS };
  verifier.loadSignature(signature);
  if (!verifier.checkSignature(text)) {
    throw verifier.getReferences()[0]?.validationError ?? new Error('the reference does not hold');
  }
  return verifier.getSignedReferences();
}

function disagreement(objection: string): Failure {
  const message = 'our own check accepts the signature, and xml-crypto does not';
  return refusal('saml_verifiers_disagree', message, { objection: objection.slice(0, 200) });
}

/** Throws unless xml-crypto finds that the same key signed the same bytes, and nothing else. */
export function confirmWithXmlCrypto(accepted: AcceptedSignature): void {
  let references: string[];
  try {
    references = signedReferences(accepted);
  } catch (error) {
    throw disagreement(messageOf(error));
  }
  const [signed, ...others] = references;
  if (signed === undefined || others.length > 0 || !accepted.bytes.equals(Buffer.from(signed))) {
    throw disagreement('it finds that other bytes are signed');
  }
}
