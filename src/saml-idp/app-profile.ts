import type { X509Certificate } from 'node:crypto';
import { Failure } from '../../connectors/failure.ts';
import { childrenOf, flagOf } from '../../connectors/kit/saml/element.ts';
import { endpointsOf, readRole } from '../../connectors/kit/saml/metadata.ts';
import { NS } from '../../connectors/kit/saml/names.ts';
import type { Binding } from '../../connectors/kit/saml/names.ts';
import { givenMetadata } from './config.ts';
import type { SamlApp } from './config.ts';
import { chooseEncryption, type Encryption } from './encrypt.ts';

/** What we know of an app as a SAML party, from its metadata or from the keys that stand in for it. */
export interface AppProfile {
  entityId: string;
  /** Its assertion consumer services for HTTP-POST, the default first. */
  consumers: { url: string; index?: number | undefined }[];
  logout: { binding: Binding; url: string; responseUrl: string } | undefined;
  signing: X509Certificate[];
  encryption: Encryption | undefined;
  signsRequests: boolean;
  nameIdFormats: string[];
  validUntil?: number | undefined;
}

function shortcomingOf(app: SamlApp, profile: AppProfile): string | undefined {
  if (profile.consumers.length === 0)
    return 'the metadata has no AssertionConsumerService for HTTP-POST; turn that binding on at the app';
  if (app.encryptAssertion && !profile.encryption) {
    return 'encryptAssertion is set, and the app has no RSA certificate for encryption; give it one, or remove encryptAssertion';
  }
  if (profile.signsRequests && profile.signing.length === 0) {
    return 'requests must be signed, and the app has no signing certificate; give it one, or set requireSignedRequests: false';
  }
  return undefined;
}

function checked(app: SamlApp, profile: AppProfile): AppProfile {
  const shortcoming = shortcomingOf(app, profile);
  if (shortcoming) throw new Failure('upstream', 'saml_app_unusable', shortcoming);
  return profile;
}

export function profileOfMetadata(app: SamlApp, xml: string): AppProfile {
  const { entityId, descriptor, validUntil, signing, encryption } = readRole(
    xml,
    'SPSSODescriptor',
    app.entityID,
  );
  // Metadata 2.2.3: the default is the first that says so, or else the first that does not deny it.
  const rank = ({ isDefault }: { isDefault?: boolean | undefined }): number => 1 - Number(isDefault ?? 0.5);
  const logouts = endpointsOf(descriptor, 'SingleLogoutService');
  return checked(app, {
    entityId,
    consumers: endpointsOf(descriptor, 'AssertionConsumerService')
      .filter(({ binding }) => binding === 'post')
      .toSorted((a, b) => rank(a) - rank(b)),
    // A redirect brings the app its Lax cookies, and a POST does not.
    logout: logouts.find(({ binding }) => binding === 'redirect') ?? logouts[0],
    signing,
    encryption: chooseEncryption(app, encryption),
    signsRequests: app.requireSignedRequests ?? flagOf(descriptor, 'AuthnRequestsSigned'),
    nameIdFormats: childrenOf(descriptor, NS.metadata, 'NameIDFormat').map(({ text }) => text.trim()),
    validUntil,
  });
}

/** For an app without `metadataURL`. */
export function profileOfConfig(app: SamlApp): AppProfile {
  const xml = givenMetadata(app);
  if (xml !== undefined) return profileOfMetadata(app, xml);
  const { entityID = '', acsURL = [], sloURL, sloBinding = 'redirect', certificate = [] } = app;
  return checked(app, {
    entityId: entityID,
    consumers: [acsURL].flat().map((url, index) => ({ url, index })),
    logout: sloURL === undefined ? undefined : { binding: sloBinding, url: sloURL, responseUrl: sloURL },
    signing: certificate,
    encryption: chooseEncryption(
      app,
      certificate.map((each) => ({ certificate: each, methods: [] })),
    ),
    signsRequests: app.requireSignedRequests ?? false,
    nameIdFormats: [],
  });
}
