import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { makeKeyPair } from '../../connectors/kit/saml/certificate.ts';
import { startHttpServer } from './http-server.ts';
import { PREFIXES, SUCCESS, RSA_SHA256, inSeconds, metadataXml, nameIdXml, newId } from './saml-messages.ts';
import { responseXml, signWithXmlCrypto } from './saml-messages.ts';

export const SAML_MIRA = {
  nameId: 'mira-1',
  attributes: {
    name: ['Mira Holt'],
    email: ['mira@example.com'],
    groups: ['Everyone', 'Solution Architecture'],
  },
};

export const SAML_NOAH = {
  nameId: 'noah-2',
  attributes: { name: ['Noah Brandt'], email: ['noah@example.com'] },
};

/** A signing key and its certificate, as PEM. */
export const makeIdpKeys = (now = Date.now()) => makeKeyPair('Test IdP', now);

const unchanged = (xml) => xml;

function postPage(action, fields) {
  const inputs = Object.entries(fields)
    .filter(([, value]) => value)
    .map(([name, value]) => `<input type="hidden" name="${name}" value="${String(value)}">`);
  const form = `<form method="post" action="${action}" data-auto-submit>${inputs.join('')}</form>`;
  return {
    headers: { 'content-type': 'text/html' },
    body: `${form}<script>document.forms[0].submit()</script>`,
  };
}

function readMessage({ method, url, form }) {
  const params = method === 'POST' ? form : url.searchParams;
  const bytes = Buffer.from(params.get('SAMLRequest') ?? params.get('SAMLResponse'), 'base64');
  const xml = (method === 'POST' ? bytes : inflateRawSync(bytes)).toString();
  return {
    type: /^<samlp:(\w+)/.exec(xml)[1],
    binding: method === 'POST' ? 'post' : 'redirect',
    xml,
    params,
    id: / ID="([^"]+)/.exec(xml)[1],
    acsUrl: /AssertionConsumerServiceURL="([^"]+)/.exec(xml)?.[1],
    audience: /<saml:Issuer>([^<]+)/.exec(xml)[1],
    relayState: params.get('RelayState') ?? undefined,
  };
}

/**
 * A SAML upstream that signs in `idp.user` without asking. A user is `{ nameId, attributes }`, and may have
 * `nameIdFormat`, `authnContext`, `sessionIndex` and `sessionEnd`. `idp.variant` changes its responses:
 * `signed` (assertion, response, both or none), `keys`, `signing` (options for the signer), and the functions
 * `edit` (before signing), `seal` (between the two signatures) and `tamper` (after signing).
 */
export async function startSamlIdp({ signer = signWithXmlCrypto, keys } = {}) {
  async function respond(to) {
    const { signed = 'assertion', keys = idp.keys, signing, user = idp.user } = idp.variant;
    const { edit = unchanged, seal = unchanged, tamper = unchanged } = idp.variant;
    let xml = edit(responseXml(idp.entityId, user, to));
    if (['assertion', 'both'].includes(signed)) xml = signer(xml, 'Assertion', keys, signing);
    xml = await seal(xml);
    if (['response', 'both'].includes(signed)) xml = signer(xml, 'Response', keys, signing);
    return tamper(xml);
  }

  async function answer(to) {
    const fields = {
      SAMLResponse: Buffer.from(await respond(to)).toString('base64'),
      RelayState: to.relayState,
    };
    idp.sent.push(fields);
    return postPage(to.acsUrl, fields);
  }

  const logoutXml = (name, url, attributes, content) =>
    `<samlp:${name} ${PREFIXES} ID="${newId()}" Version="2.0" IssueInstant="${inSeconds(0)}" ` +
    `Destination="${url}"${attributes}><saml:Issuer>${idp.entityId}</saml:Issuer>${content}</samlp:${name}>`;

  function redirectUrl(url, field, xml, relayState, signingKeys = idp.keys, method = RSA_SHA256) {
    const query = new URLSearchParams({
      [field]: deflateRawSync(xml).toString('base64'),
      RelayState: relayState,
    });
    if (signingKeys) {
      query.set('SigAlg', method.uri);
      query.set('Signature', method.sign(query.toString(), signingKeys.key).toString('base64'));
    }
    return `${url}?${query.toString()}`;
  }

  const logoutAddress = (issuer, id) => `${issuer}/connectors/${id}/logout`;
  /** The broker's logout address by its entity ID, as the IdP's administrator would have entered it. */
  const logoutAddresses = new Map();

  function receive(request) {
    const message = readMessage(request);
    idp.received.push(message);
    if (message.type === 'AuthnRequest') return answer(message);
    if (message.type === 'LogoutResponse') return { body: 'Signed out at the IdP' };
    const url = logoutAddresses.get(message.audience);
    const xml = logoutXml('LogoutResponse', url, ` InResponseTo="${message.id}"`, SUCCESS);
    return {
      redirect: redirectUrl(url, 'SAMLResponse', (idp.variant.logout ?? unchanged)(xml), message.relayState),
    };
  }

  const routes = {
    '/metadata': () => ({ body: idp.metadata() }),
    '/sso': receive,
    '/slo': receive,
    '/tile': ({ url }) => answer(Object.fromEntries(url.searchParams)),
  };

  const server = await startHttpServer(async (request) => {
    idp.requests.push(request);
    return (await idp.intercept?.(request)) ?? routes[request.url.pathname]?.(request);
  });

  const idp = {
    ...server,
    entityId: `${server.origin}/metadata`,
    keys: keys ?? (await makeIdpKeys()),
    user: SAML_MIRA,
    variant: {},
    requests: [],
    /** SAML messages from the broker: `{ type, binding, xml, params, id, relayState }`. */
    received: [],
    /** The forms that it had the browser post. */
    sent: [],
    /** Set to a function that may answer a request in the IdP's place. */
    intercept: undefined,
    respond,
    metadata: (more = {}) => metadataXml({ ...idp, certificates: [idp.keys.certificate], ...more }),
    requestsTo: (path) => idp.requests.filter(({ url }) => url.pathname === path),
    tileUrl: (acsUrl, audience = acsUrl) =>
      `${idp.origin}/tile?${new URLSearchParams({ acsUrl, audience }).toString()}`,
    /** An unsigned LogoutRequest for `idp.user`. */
    logoutRequest(issuer, { id = 'okta', user = idp.user } = {}) {
      const index = user.sessionIndex ? `<samlp:SessionIndex>${user.sessionIndex}</samlp:SessionIndex>` : '';
      return logoutXml('LogoutRequest', logoutAddress(issuer, id), '', nameIdXml(user) + index);
    },
    /** Where the IdP sends a browser to sign `idp.user` out of the broker. `keys: null` leaves it unsigned. */
    logoutUrl(issuer, { id = 'okta', user, edit = unchanged, keys: signingKeys, method } = {}) {
      const xml = edit(idp.logoutRequest(issuer, { id, user }));
      return redirectUrl(logoutAddress(issuer, id), 'SAMLRequest', xml, 'idp-state', signingKeys, method);
    },
    /** An entry for `connectors`. It uses `metadataURL`, unless `config` says where the IdP is in another way. */
    connector(callback, { config = {}, id = 'okta', ...entry } = {}) {
      const issuer = callback.replace(/\/callback(\/.*)?$/, '');
      logoutAddresses.set(config.entityIssuer ?? callback, logoutAddress(issuer, id));
      const placed = config.ssoURL ?? config.metadata ?? config.metadataFile;
      const source = placed ? {} : { metadataURL: `${idp.origin}/metadata` };
      return {
        type: 'saml',
        id,
        name: 'Okta',
        ...entry,
        config: { redirectURI: callback, ...source, ...config },
      };
    },
    /** The keys of `config` that Dex has in place of metadata. */
    dexKeys: () => ({
      ssoURL: `${idp.origin}/sso`,
      ssoIssuer: idp.entityId,
      caData: btoa(idp.keys.certificate),
    }),
  };
  return idp;
}
