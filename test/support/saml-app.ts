import { randomUUID, verify, X509Certificate } from 'node:crypto';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { SignedXml } from 'xml-crypto';
import { descendants } from '../../connectors/kit/saml/element.ts';
import { parseXml } from '../../connectors/kit/saml/parse.ts';
import { APP_ORIGIN, Browser } from './browser.ts';
import { RSA_SHA256, signWithXmlCrypto } from './saml-messages.ts';

export const ACS_URL = `${APP_ORIGIN}/saml/acs`;
export const SLO_URL = `${APP_ORIGIN}/saml/slo`;

const BINDING = 'urn:oasis:names:tc:SAML:2.0:bindings:';

/** An entry for `samlApps`, whose entity ID is `<id>.example.com`. */
export const samlApp = (id, more = {}) => ({
  id,
  name: `The ${id} app`,
  entityID: `${id}.example.com`,
  acsURL: ACS_URL,
  ...more,
});

const attributesOf = (values) =>
  Object.entries(values)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => ` ${name}="${String(value)}"`)
    .join('');

/** An app's metadata. `inside` follows the key, and defaults to one ACS. */
export function appMetadata(entityID, { certificate, inside, validUntil, ...attributes } = {}) {
  const body = certificate && new X509Certificate(certificate).raw.toString('base64');
  const key = `<KeyDescriptor><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>${body}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>`;
  return `<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata"${attributesOf({ entityID, validUntil })}>
    <SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol"${attributesOf(attributes)}>
      ${body ? key : ''}${inside ?? consumer(ACS_URL, { index: 0 })}
    </SPSSODescriptor>
  </EntityDescriptor>`;
}

export const consumer = (Location, { binding = 'HTTP-POST', ...more }) =>
  `<AssertionConsumerService${attributesOf({ Binding: BINDING + binding, Location, ...more })}/>`;

/** A message of the broker's, with the parts that tests look at. */
export function readMessage(xml) {
  const root = parseXml(xml);
  const all = (name) => descendants(root).filter((element) => element.name === name);
  const one = (name) =>
    all(name)[0] && { ...Object.fromEntries(all(name)[0].attributes), text: all(name)[0].text };
  return {
    xml,
    name: root.name,
    header: Object.fromEntries(root.attributes),
    one,
    status: all('StatusCode').map(({ attributes }) => attributes.get('Value').split(':').at(-1)),
    nameId: one('NameID')?.text,
    format: one('NameID')?.Format.split(':').at(-1),
    sessionIndex: one('AuthnStatement')?.SessionIndex ?? one('SessionIndex')?.text,
    authnContext: one('AuthnContextClassRef')?.text,
    attributes: Object.fromEntries(
      all('Attribute').map((element) => [
        element.attributes.get('Name'),
        element.children.map(({ text }) => text),
      ]),
    ),
    /** The names of the elements whose signature xml-crypto finds to be by this certificate. */
    signedBy: (certificate) =>
      (xml.match(/<ds:Signature .*?<\/ds:Signature>/g) ?? []).flatMap((signature) => {
        const checker = new SignedXml({ publicCert: certificate });
        checker.loadSignature(signature);
        try {
          return checker.checkSignature(xml) ? [parseXml(checker.getSignedReferences()[0]).name] : [];
        } catch {
          return [];
        }
      }),
  };
}

/** What a visit delivered to an app, by either binding. Only `page` is set if it delivered nothing. */
export function delivered(page) {
  const fields = page.posted ?? Object.fromEntries(page.url.searchParams);
  if (page.status !== 0 || !(fields.SAMLResponse ?? fields.SAMLRequest)) return { page };
  const bytes = Buffer.from(fields.SAMLResponse ?? fields.SAMLRequest, 'base64');
  const message = readMessage((page.posted ? bytes : inflateRawSync(bytes)).toString());
  const signedQuery = Buffer.from(/SAMLRe.*(?=&Signature=)/.exec(page.url.search)?.[0] ?? '');
  const querySignedBy = (certificate) =>
    verify('sha256', signedQuery, certificate, Buffer.from(fields.Signature, 'base64')) ? [message.name] : [];
  return {
    ...message,
    page,
    to: page.url.origin + page.url.pathname,
    relayState: fields.RelayState,
    signedBy: page.posted ? message.signedBy : querySignedBy,
  };
}

export async function publishedCertificates(issuer) {
  const xml = await (await fetch(`${issuer}/saml/metadata`)).text();
  return [...xml.matchAll(/X509Certificate>([^<]+)</g)].map(([, body]) =>
    new X509Certificate(Buffer.from(body, 'base64')).toString(),
  );
}

/** A SAML app that writes its messages by hand, so that tests say exactly what the broker gets. */
export class TestSamlApp {
  /** With `key`, it signs. */
  constructor(
    public issuer,
    public id,
    public key?,
  ) {}

  /** `change` edits the XML after it is signed. Other options become attributes of the root. */
  async send(name, path, options = {}) {
    const {
      browser = new Browser(),
      binding,
      relayState,
      key = this.key,
      method = RSA_SHA256,
      ...rest
    } = options;
    const { inside = '', change = (xml) => xml, ...attributes } = rest;
    const url = this.issuer + path;
    const header = { ID: `_${randomUUID()}`, Version: '2.0', IssueInstant: new Date().toISOString() };
    const xml =
      `<p:${name} xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol" xmlns="urn:oasis:names:tc:SAML:2.0:assertion"` +
      `${attributesOf({ ...header, Destination: url, ...attributes })}>` +
      `<Issuer>${this.id}.example.com</Issuer>${inside}</p:${name}>`;
    const field = name.endsWith('Request') ? 'SAMLRequest' : 'SAMLResponse';
    const relay = relayState === undefined ? {} : { RelayState: relayState };

    if (binding === 'post') {
      const signed = key ? signWithXmlCrypto(xml, name, { key }, { method }) : xml;
      const encoded = Buffer.from(change(signed)).toString('base64');
      const form = { [field]: encoded, ...relay };
      return delivered(await browser.visit(url, { form, from: new URL(APP_ORIGIN) }));
    }
    const queryOf = (text) =>
      new URLSearchParams({
        [field]: deflateRawSync(text).toString('base64'),
        ...relay,
        ...(key && { SigAlg: method.uri }),
      }).toString();
    const signature = key ? method.sign(queryOf(xml), key).toString('base64') : '';
    const query = queryOf(change(xml)) + (signature && `&Signature=${encodeURIComponent(signature)}`);
    return delivered(await browser.visit(`${url}?${query}`));
  }

  signIn(options = {}) {
    return this.send('AuthnRequest', '/saml/sso', options);
  }

  async open(query = '', browser = new Browser()) {
    return delivered(await browser.visit(`${this.issuer}/saml/login/${this.id}${query}`));
  }

  logOut({ nameId, sessionIndex }, options = {}) {
    const index = sessionIndex ? `<p:SessionIndex>${sessionIndex}</p:SessionIndex>` : '';
    return this.send('LogoutRequest', '/saml/slo', {
      inside: `<NameID>${nameId}</NameID>${index}`,
      ...options,
    });
  }

  answerLogout(request, { status = ['Success'], ...options } = {}) {
    const codes = status.reduceRight(
      (inner, name) =>
        `<p:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:${name}">${inner}</p:StatusCode>`,
      '',
    );
    return this.send('LogoutResponse', '/saml/slo', {
      InResponseTo: request.header.ID,
      inside: `<p:Status>${codes}</p:Status>`,
      ...options,
    });
  }
}
