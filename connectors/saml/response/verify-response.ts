import type { KeyObject } from 'node:crypto';
import { Failure } from '../../failure.ts';
import type { Trust } from '../../kit/saml/algorithms.ts';
import { attributeOf, issuerOf, type Element } from '../../kit/saml/element.ts';
import { parseCanonical, withSource, type Source } from '../../kit/saml/parse.ts';
import { mismatch } from '../../kit/saml/refusal.ts';
import { verifyEnveloped, type Signed } from '../../kit/saml/verify.ts';
import { readAssertion } from './assertion.ts';
import { decryptedXml, decryptionFailure, soleContent, usesCbc } from './decrypt.ts';
import { checkIssuer, checkVersion, type VerifiedResponse } from './web-sso-checks.ts';
import { checkAssertionShape, soleAssertion } from './allowed-elements.ts';

/** A response, with what one connector would verify it by. */
export interface UnverifiedResponse {
  xml: string;
  issuer: string | undefined;
  trust: Trust | 'insecureSkipSignatureValidation';
  decryptionKey: KeyObject | undefined;
}

interface Found {
  /** Parsed from signed bytes. */
  element: Element;
  signature: Signed | undefined;
}

export function unsigned(): Failure {
  const message = 'neither the response nor the assertion is signed';
  return mismatch('saml_unsigned', message, 'a signature', 'none');
}

export function claimedIssuers(response: Element, content: Element): string[] {
  return [response, content].flatMap((element) => issuerOf(element) ?? []);
}

/** Marks a failure under `malleable` cipher text, so that its page tells nothing. */
export function hidingCause<Result>(malleable: boolean, decrypting: Promise<Result>): Promise<Result> {
  return decrypting.catch((error: unknown) => {
    if (malleable && error instanceof Failure) error.fields.malleable = true;
    throw error;
  });
}

function signatureOf(source: Source, element: Element, { trust }: UnverifiedResponse): Signed | undefined {
  return typeof trust === 'string' ? undefined : verifyEnveloped(source, element, trust);
}

/** `covered` is the same assertion, as read from a signature around it. */
function verified(
  source: Source,
  raw: Element,
  covered: Element | undefined,
  unverified: UnverifiedResponse,
): Found {
  const signature = signatureOf(source, raw, unverified);
  if (covered) return { element: covered, signature };
  if (signature) return { element: parseCanonical(signature.bytes), signature };
  if (unverified.trust === 'insecureSkipSignatureValidation') return { element: raw, signature };
  throw unsigned();
}

async function decrypted(
  holder: Element,
  responseSigned: boolean,
  unverified: UnverifiedResponse,
): Promise<Found> {
  const xml = await decryptedXml(holder, unverified.decryptionKey);
  try {
    return withSource(xml, (source) => {
      const raw = soleContent(source.root, 'Assertion');
      checkAssertionShape(raw);
      return verified(source, raw, responseSigned ? raw : undefined, unverified);
    });
  } catch (error) {
    // A signed response cannot have been altered to learn from our answer.
    throw responseSigned ? error : decryptionFailure(error);
  }
}

/** Checks the shape, then every signature, and reads the assertion from the bytes that were signed. */
export async function verifyResponse(unverified: UnverifiedResponse): Promise<VerifiedResponse> {
  const { response, outer, content } = withSource(unverified.xml, (source) => {
    const raw = soleAssertion(source.root);
    // Before the signature, so that another IdP's response is called that.
    for (const claimed of claimedIssuers(source.root, raw)) checkIssuer(claimed, unverified.issuer);

    const signature = signatureOf(source, source.root, unverified);
    const root = signature ? parseCanonical(signature.bytes) : source.root;
    const covered = signature && soleAssertion(root);
    // Exclusive canonical XML drops the declarations that only the plain text uses.
    const found =
      raw.name === 'Assertion'
        ? verified(source, raw, covered, unverified)
        : { holder: { ...(covered ?? raw), namespaces: raw.namespaces } };
    return { response: root, outer: signature, content: found };
  });
  const encrypted = 'holder' in content;
  // SAML apps are told of a wrong version, so that answer must not depend on the plain text.
  if (encrypted) checkVersion(attributeOf(response, 'Version'));
  const malleable = encrypted && !outer && usesCbc(content.holder);
  const { element, signature } = encrypted
    ? await hidingCause(malleable, decrypted(content.holder, Boolean(outer), unverified))
    : content;
  return {
    envelope: {
      version: attributeOf(response, 'Version'),
      issuer: issuerOf(response),
      destination: attributeOf(response, 'Destination'),
      inResponseTo: attributeOf(response, 'InResponseTo'),
    },
    assertion: await readAssertion(element, unverified.decryptionKey),
    protection: {
      responseSigned: Boolean(outer),
      assertionSigned: Boolean(signature),
      encrypted,
      sha1: Boolean(outer?.sha1 || signature?.sha1),
    },
    malleable,
  };
}
