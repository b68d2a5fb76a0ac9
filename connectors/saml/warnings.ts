import { X509Certificate } from 'node:crypto';
import type { ConnectorFacts } from '../connector.ts';
import { expiryNotice } from '../kit/saml/expiry.ts';
import { NAME_ID_FORMATS } from '../kit/saml/names.ts';
import { givenMetadata, type SamlConfig } from './schema.ts';

type Warning = ConnectorFacts['warnings'][number];

/** A text search is enough for a warning, and spares `check` the XML parser. Nothing here is trusted. */
function certificatesIn(xml = ''): X509Certificate[] {
  const bodies = [...xml.matchAll(/X509Certificate>([\w+/=\s]{100,})</g)].map(([, body = '']) => body);
  return [...new Set(bodies.map((body) => body.replace(/\s/g, '')))].flatMap((body) => {
    try {
      return [new X509Certificate(Buffer.from(body, 'base64'))];
    } catch {
      return [];
    }
  });
}

function* certificateWarnings(config: SamlConfig, now: number): Generator<Warning> {
  const held = {
    ca: config.ca,
    caData: config.caData,
    spCertificate: config.spCertificate,
    [config.metadataFile ? 'metadataFile' : 'metadata']: certificatesIn(givenMetadata(config)),
  };
  for (const [key, certificates = []] of Object.entries(held)) {
    for (const certificate of certificates) {
      const notice = expiryNotice(certificate, now);
      if (notice) yield { path: [key], message: `${notice}; Narthex keeps using it, but plan to replace it` };
    }
  }
}

function isExposed(address: string): boolean {
  const { protocol, hostname } = new URL(address);
  return protocol === 'http:' && !/^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}

function* settingWarnings(config: SamlConfig): Generator<Warning> {
  if (config.insecureSkipSignatureValidation) {
    yield {
      path: ['insecureSkipSignatureValidation'],
      message: "anyone can sign in as any user; remove this and give the IdP's certificate or metadata",
    };
  }
  if (config.metadataURL && isExposed(config.metadataURL)) {
    yield {
      path: ['metadataURL'],
      message: "anyone on the network path can replace the IdP's keys; use https, or metadataFile",
    };
  }
  if (config.nameIDPolicyFormat === NAME_ID_FORMATS.transient && !config.userIDAttr) {
    yield {
      path: ['nameIDPolicyFormat'],
      message:
        'a transient NameID changes at each login and is refused; set userIDAttr to a stable attribute',
    };
  }
  if (config.filterGroups && config.allowedGroups.length === 0) {
    yield { path: ['filterGroups'], message: 'this does nothing alone; list the groups in allowedGroups' };
  }
}

export function configWarnings(config: SamlConfig, now: number): Warning[] {
  return [...settingWarnings(config), ...certificateWarnings(config, now)];
}
