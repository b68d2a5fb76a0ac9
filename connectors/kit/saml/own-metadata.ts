import type { X509Certificate } from 'node:crypto';
import { tag } from './markup.ts';
import { BINDINGS } from './names.ts';
import { idpEntity, spEntity } from './samlify.ts';

interface OwnIdp {
  entityId: string;
  certificates: X509Certificate[];
  loginUrl: string;
  logoutUrl?: string;
  nameIdFormats: string[];
}

interface OwnSp {
  entityId: string;
  certificate: X509Certificate;
  signsRequests: boolean;
  /** With none, the key is not offered for encryption. */
  ciphers: string[];
  consumerUrl: string;
  logoutUrl: string;
  nameIdFormat: string | undefined;
}

const byEitherBinding = (Location: string): { Binding: string; Location: string }[] =>
  Object.values(BINDINGS).map((Binding) => ({ Binding, Location }));

const base64Of = (certificate: X509Certificate): string => certificate.raw.toString('base64');

/** samlify leaves tabs and line ends in a value raw, and a parser would read them as spaces. */
function asDocument(xml: string): string {
  const escaped = xml.replace(/[\t\n\r\x85\u2028\u2029]/g, (found) => `&#${found.charCodeAt(0)};`);
  return `<?xml version="1.0" encoding="UTF-8"?>\n${escaped}\n`;
}

export function idpMetadata({ entityId, certificates, loginUrl, logoutUrl, nameIdFormats }: OwnIdp): string {
  const entity = idpEntity({
    entityID: entityId,
    signingCert: certificates.map(base64Of),
    singleSignOnService: byEitherBinding(loginUrl),
    singleLogoutService: logoutUrl === undefined ? [] : byEitherBinding(logoutUrl),
    nameIDFormat: nameIdFormats,
  });
  return asDocument(entity.getMetadata());
}

export function spMetadata(sp: OwnSp): string {
  const { certificate, ciphers, nameIdFormat } = sp;
  const entity = spEntity({
    entityID: sp.entityId,
    authnRequestsSigned: sp.signsRequests,
    signingCert: base64Of(certificate),
    encryptCert: ciphers.length > 0 ? base64Of(certificate) : undefined,
    assertionConsumerService: [{ Binding: BINDINGS.post, Location: sp.consumerUrl }],
    singleLogoutService: byEitherBinding(sp.logoutUrl),
    nameIDFormat: nameIdFormat ? [nameIdFormat] : [],
    // The schema's order. Given no format, samlify would ask for emailAddress.
    elementsOrder: [
      'KeyDescriptor',
      'SingleLogoutService',
      ...(nameIdFormat ? ['NameIDFormat'] : []),
      'AssertionConsumerService',
    ],
  });
  const methods = ciphers.map((Algorithm) => tag('EncryptionMethod', { Algorithm }).xml).join('');
  const xml = entity
    .getMetadata()
    // An IdP may take an outright "false" as an order to stop signing assertions.
    .replace(' WantAssertionsSigned="false"', '')
    // samlify has no setting for the ciphers.
    .replace(/<KeyDescriptor use="encryption">.*?<\/ds:KeyInfo>/, (key) => key + methods);
  return asDocument(xml);
}
