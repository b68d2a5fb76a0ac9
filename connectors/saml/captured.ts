import { decodeBase64 } from '../kit/saml/binding-decoding.ts';
import { decodeXml } from '../kit/saml/xml-text.ts';

/** A response as people save it: XML, base64, or the form's whole body. */
export function capturedXml(captured: Uint8Array): string {
  const text = decodeXml(captured).trim();
  if (text.startsWith('<')) return text;
  const form = /(?:^|&)SAMLResponse=/.test(text)
    ? text
    : `SAMLResponse=${text.replace(/^SAMLResponse:/, '')}`;
  const encoded = new URLSearchParams(form).get('SAMLResponse') ?? '';
  return decodeXml(decodeBase64(encoded, 'the captured response'));
}
