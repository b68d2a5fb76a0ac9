import type { X509Certificate } from 'node:crypto';
import type { ConnectorContext } from '../connector.ts';
import { Failure, messageOf } from '../failure.ts';
import type { TrustedKey } from '../kit/saml/algorithms.ts';
import { flagOf } from '../kit/saml/element.ts';
import { expiryNotice } from '../kit/saml/expiry.ts';
import { instant } from '../kit/saml/markup.ts';
import { MetadataFeed } from '../kit/saml/metadata-feed.ts';
import type { Endpoint } from '../kit/saml/metadata.ts';
import { givenMetadata, type SamlConfig } from './schema.ts';

/** What we know of the IdP, from its metadata or from Dex's keys. */
export interface Idp {
  /** Unknown only with `ssoURL` and no `ssoIssuer`. */
  entityId: string | undefined;
  certificates: X509Certificate[];
  /** Those of the certificates, or else the bare keys in the metadata. */
  keys: TrustedKey[];
  login: Endpoint;
  logout: Endpoint | undefined;
  wantsSignedRequests: boolean;
  validUntil?: number;
}

export type IdpSource = Pick<MetadataFeed<Idp>, 'current' | 'peek' | 'refreshEarly' | 'close'> &
  Partial<Pick<MetadataFeed<Idp>, 'download'>>;

function fromKeys(config: SamlConfig, ssoURL: string): Idp {
  const { sloURL } = config;
  const certificates = config.ca ?? config.caData ?? [];
  return {
    entityId: config.ssoIssuer,
    certificates,
    keys: certificates,
    login: { binding: config.requestBinding ?? 'post', url: ssoURL, responseUrl: ssoURL },
    logout: sloURL === undefined ? undefined : { binding: 'redirect', url: sloURL, responseUrl: sloURL },
    wantsSignedRequests: false,
  };
}

export async function fromMetadata(config: SamlConfig, xml: string): Promise<Idp> {
  const { badMetadata, bareSigningKeys, endpointsOf, readRole } = await import('../kit/saml/metadata.ts');
  const { entityId, descriptor, signing, validUntil } = readRole(xml, 'IDPSSODescriptor', config.ssoIssuer);
  const preferred = (endpoints: Endpoint[]): Endpoint | undefined =>
    endpoints.find(({ binding }) => binding === (config.requestBinding ?? 'redirect')) ?? endpoints[0];

  const login = preferred(endpointsOf(descriptor, 'SingleSignOnService'));
  if (!login) throw badMetadata('the metadata has no login address for the Redirect or the POST binding');
  if (login.binding !== (config.requestBinding ?? login.binding)) {
    throw badMetadata(`the IdP takes only the ${login.binding} binding; remove requestBinding`);
  }
  const keys = signing.length > 0 ? signing : bareSigningKeys(descriptor);
  if (keys.length === 0 && !config.insecureSkipSignatureValidation) {
    throw badMetadata('the metadata has no signing certificate; choose a signing key at the IdP');
  }
  return {
    entityId,
    certificates: signing,
    keys,
    login,
    logout: preferred(endpointsOf(descriptor, 'SingleLogoutService')),
    wantsSignedRequests: flagOf(descriptor, 'WantAuthnRequestsSigned'),
    validUntil,
  };
}

/** Dates that have passed or are near. None of them stops a login. */
export function idpNotices({ certificates, validUntil = Infinity }: Idp, now: number): string[] {
  const notices = certificates.flatMap((certificate) => expiryNotice(certificate, now) ?? []);
  return validUntil < now ? [...notices, `the metadata expired at ${instant(validUntil)}`] : notices;
}

function fromUrl(config: SamlConfig, url: string, { http, memory, log, now }: ConnectorContext): IdpSource {
  async function read(xml: string): Promise<Idp> {
    const idp = await fromMetadata(config, xml);
    for (const notice of idpNotices(idp, now())) log.warn(`${notice}; it stays in use`);
    return idp;
  }
  const refreshMs = config.metadataRefresh;
  return new MetadataFeed({
    url,
    refreshMs,
    http: http({ rootCAs: config.rootCAs.flat() }),
    memory,
    log,
    now,
    read,
  });
}

export async function openIdpSource(config: SamlConfig, context: ConnectorContext): Promise<IdpSource> {
  if (config.metadataURL) return fromUrl(config, config.metadataURL, context);
  const idp = config.ssoURL
    ? fromKeys(config, config.ssoURL)
    : await fromMetadata(config, givenMetadata(config) ?? '').catch((error: unknown) => {
        throw new Error(`connector "${context.id}": ${messageOf(error)}`, { cause: error });
      });
  return { current: async () => idp, peek: () => idp, refreshEarly: async () => idp, close() {} };
}

/** An unknown key may be one that the IdP has just published, so `verify` gets a second try. */
export async function withCurrentKeys<Result>(
  source: IdpSource,
  verify: (idp: Idp) => Result | Promise<Result>,
): Promise<{ idp: Idp; verified: Result }> {
  const held = await source.current();
  try {
    return { idp: held, verified: await verify(held) };
  } catch (error) {
    const code = error instanceof Failure && (error.fields.reason ?? error.code);
    const idp = code === 'saml_unknown_key' ? await source.refreshEarly() : undefined;
    if (!idp || idp === held) throw error;
    return { idp, verified: await verify(idp) };
  }
}
