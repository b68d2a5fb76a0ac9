/* oxlint-disable no-restricted-imports */
import samlify from 'samlify';
import type { IdentityProviderInstance, ServiceProviderInstance } from 'samlify';
/* oxlint-enable no-restricted-imports */
import type { KeyPair } from './certificate.ts';
import { Markup } from './markup.ts';

// The only file that may import samlify, which writes and signs for us and reads nothing from outside.

export type IdpEntity = IdentityProviderInstance;
export type SpEntity = ServiceProviderInstance;

/** An entity is made from values. `metadata` would have samlify parse a document. */
type FromValues<Settings> = Settings & { metadata?: never; elementsOrder?: string[] };
type IdpSettings = FromValues<Parameters<typeof samlify.IdentityProvider>[0]>;
type SpSettings = FromValues<Parameters<typeof samlify.ServiceProvider>[0]>;

export interface SigningSettings {
  privateKey: string;
  /** One only: samlify cannot sign for an entity that has several. */
  signingCert: string;
  requestSignatureAlgorithm: string;
}

// Each of samlify's `parse…` methods asks this before it believes a message.
samlify.setSchemaValidator({
  validate: () => Promise.reject(new Error('samlify must not read messages; use receiveMessage')),
});

export const spEntity = (settings: SpSettings): SpEntity => samlify.ServiceProvider(settings);

export function idpEntity(settings: IdpSettings): IdpEntity {
  const { singleSignOnService, singleLogoutService = [] } = settings;
  const logout = singleLogoutService.length > 0;
  const complete: IdpSettings = {
    ...settings,
    // samlify prints a warning for an IdP with no logout address, so that gets one which is never written.
    singleLogoutService: logout ? singleLogoutService : singleSignOnService,
    // The schema's order, which samlify's default is not.
    elementsOrder: [
      'KeyDescriptor',
      ...(logout ? ['SingleLogoutService'] : []),
      'NameIDFormat',
      'SingleSignOnService',
    ],
  };
  return samlify.IdentityProvider(complete);
}

export function signingSettings({ key, certificate }: KeyPair): SigningSettings {
  return {
    privateKey: key.export({ type: 'pkcs8', format: 'pem' }).toString(),
    signingCert: certificate.raw.toString('base64'),
    requestSignatureAlgorithm: samlify.Constants.algorithms.signature.RSA_SHA256,
  };
}

/**
 * The signer writes these characters raw, and parsers such as its own then read them as line feeds.
 * As references they are the same text, so a signature over them holds.
 */
export function protectLineEnds(signedXml: string): string {
  return signedXml.replace(/[\x85\u2028\u2029]/g, (found) => `&#${found.charCodeAt(0)};`);
}

/**
 * Not left to `createLoginResponse`, which allows no `protectLineEnds` between its two signatures,
 * and whose encryption cannot follow the RSA-OAEP parameters in an app's metadata.
 */
export function signAssertion(assertion: Markup, signing: SigningSettings): Markup {
  const signed = samlify.SamlLib.constructSAMLSignature({
    rawSamlMessage: assertion.xml,
    isMessageSigned: true,
    isBase64Output: false,
    privateKey: signing.privateKey,
    signingCert: signing.signingCert,
    signatureAlgorithm: signing.requestSignatureAlgorithm,
    signatureConfig: {
      prefix: 'ds',
      location: { reference: "/*/*[local-name(.)='Issuer']", action: 'after' },
    },
  });
  return new Markup(protectLineEnds(signed));
}

/** The Redirect binding's signature, in base64. */
export function signQuery(query: string, { privateKey, requestSignatureAlgorithm }: SigningSettings): string {
  return samlify.SamlLib.constructMessageSignature(
    query,
    privateKey,
    undefined,
    true,
    requestSignatureAlgorithm,
  ).toString();
}
