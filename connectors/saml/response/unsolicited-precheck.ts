import { setImmediate } from 'node:timers/promises';
import type { Trust } from '../../kit/saml/algorithms.ts';
import { attributeOf } from '../../kit/saml/element.ts';
import { withSource } from '../../kit/saml/parse.ts';
import { checkSigner, claimedSignature, type ClaimedSignature } from '../../kit/saml/verify.ts';
import { contentKeyOf, usesCbc, wrappedKeysOf } from './decrypt.ts';
import { claimedIssuers, hidingCause, unsigned, type UnverifiedResponse } from './verify-response.ts';
import { checkIssuer, checkVersion } from './web-sso-checks.ts';
import { soleAssertion } from './allowed-elements.ts';

/** What tells a connector, without parsing, that a response is not its own. It refuses, and never vouches. */
export interface ResponseSummary {
  issuers: string[];
  /** The outermost one. */
  signature: ClaimedSignature | undefined;
  encrypted: { wrappedKeys: string[]; malleable: boolean } | undefined;
}

export function summariseResponse(xml: string): ResponseSummary {
  return withSource(xml, (source) => {
    const { root } = source;
    const content = soleAssertion(root);
    const issuers = claimedIssuers(root, content);
    const outer = claimedSignature(source, root, {});
    if (content.name === 'Assertion') {
      return { issuers, signature: outer ?? claimedSignature(source, content, {}), encrypted: undefined };
    }
    checkVersion(attributeOf(root, 'Version'));
    const encrypted = { wrappedKeys: wrappedKeysOf(content), malleable: !outer && usesCbc(content) };
    return { issuers, signature: outer, encrypted };
  });
}

/** Throws what verifying the response would, if it is from another IdP or for another key. */
export async function precheck(
  { issuers, signature, encrypted }: ResponseSummary,
  { issuer, decryptionKey }: UnverifiedResponse,
  trust: Trust,
): Promise<void> {
  for (const claimed of issuers) checkIssuer(claimed, issuer);
  if (signature) checkSigner(signature, trust);
  if (!signature && !encrypted) throw unsigned();
  if (!encrypted) return;
  // Each connector may try its key, and other requests must get a turn in between.
  await setImmediate();
  await hidingCause(encrypted.malleable, contentKeyOf(encrypted.wrappedKeys, decryptionKey));
}
