import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { pass } from '../oidc/support.ts';
import { makeKeyPair } from '../../connectors/kit/saml/certificate.ts';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import { MIRA, startOidcIdp } from '../support/oidc-idp.ts';
import { ACS_URL, delivered, publishedCertificates, samlApp, TestSamlApp } from '../support/saml-app.ts';
import { pss } from '../support/saml-messages.ts';

const CLASS = 'urn:oasis:names:tc:SAML:2.0:ac:classes:';
const PASSWORD = `${CLASS}PasswordProtectedTransport`;
const MFA = 'https://refeds.org/profile/mfa';
const SECOND_ACS = `${ACS_URL}/mdm`;

let idp, broker, wiki, strict, keys, stranger, certificate;

beforeAll(async () => {
  idp = await startOidcIdp();
  [keys, stranger] = await Promise.all(['app', 'stranger'].map((name) => makeKeyPair(name, Date.now())));
  broker = await startBroker(({ callback }) => ({
    connectors: [idp.connector(callback)],
    sessions: {},
    samlApps: [
      samlApp('wiki', {
        acsURL: [ACS_URL, SECOND_ACS],
        certificate: keys.certificate,
        defaultRelayState: '/home',
      }),
      samlApp('strict', { certificate: keys.certificate, requireSignedRequests: true, idpInitiated: false }),
      samlApp('mail', { nameIDFormat: 'emailAddress' }),
      samlApp('vouched', { authnContextClassRef: `"${MFA}"` }),
    ],
  }));
  wiki = new TestSamlApp(broker.issuer, 'wiki');
  strict = new TestSamlApp(broker.issuer, 'strict', keys.key);
  [certificate] = await publishedCertificates(broker.issuer);
});

beforeEach(() => {
  idp.user = MIRA;
  idp.requests.length = 0;
});

const tripsUpstream = () => idp.requestsTo('/authorize').length;

/** The log line behind a 400 page that leads nowhere. */
function refusalOf({ page }) {
  expect([page.status, page.forms, page.links, tripsUpstream()]).toEqual([400, [], [], 0]);
  return broker.failureOf(page);
}

describe.each(['redirect', 'post'])('a request by %s', (binding) => {
  test('is answered as the web SSO profile wants, with RelayState unchanged', async () => {
    const relayState = `/a b?c=d&e="<é>'+%20$&`;
    const answer = await wiki.signIn({ binding, relayState, ID: '_asked' });
    expect(answer).toMatchObject({ to: ACS_URL, relayState, status: ['Success'] });
    expect(answer.header).toMatchObject({ InResponseTo: '_asked', Destination: ACS_URL, Version: '2.0' });
    expect(answer.one('Issuer').text).toBe(`${broker.issuer}/saml/metadata`);
    expect(answer.one('Audience').text).toBe('wiki.example.com');
    const confirmation = answer.one('SubjectConfirmationData');
    expect(confirmation).toMatchObject({ InResponseTo: '_asked', Recipient: ACS_URL });
    expect(Date.parse(confirmation.NotOnOrAfter) - Date.parse(answer.one('Assertion').IssueInstant)).toBe(
      300_000,
    );
    expect(answer.signedBy(certificate)).toEqual(['Response', 'Assertion']);
  });

  test.each([296, 2048])('may have an ID of %i characters, not all of them ASCII', async (length) => {
    const ID = '_2CAAé'.padEnd(length, 'a.B-0');
    expect((await wiki.signIn({ binding, ID })).one('SubjectConfirmationData').InResponseTo).toBe(ID);
  });

  test('must be signed by the app where that is required', async () => {
    const unsigned = await strict.signIn({ binding, key: null });
    expect(refusalOf(unsigned)).toMatchObject({
      cause: 'saml_unsigned_request',
      entity_id: 'strict.example.com',
    });
    const change = (xml) => xml.replace(' Version=', ' IsPassive="true" Version=');
    for (const fault of [{ key: stranger.key }, { change }]) {
      const line = refusalOf(await strict.signIn({ binding, ...fault }));
      expect(line).toMatchObject({
        cause: expect.stringMatching(/unknown_key|digest/),
        entity_id: 'strict.example.com',
      });
    }
    expect((await strict.signIn({ binding })).status).toEqual(['Success']);
  });

  test.each(['sha256-rsa-MGF1', 'rsa-pss'])('may be signed with %s', async (name) => {
    const method = pss(name);
    expect(refusalOf(await strict.signIn({ binding, method, key: stranger.key })).cause).toBe(
      'saml_unknown_key',
    );
    expect((await strict.signIn({ binding, method })).status).toEqual(['Success']);
  });

  test('with a bad signature is refused even where none is required', async () => {
    expect(refusalOf(await wiki.signIn({ binding, key: stranger.key })).cause).toBe('saml_unknown_key');
  });

  test('with IsPassive gets NoPassive without a session, and an assertion with one', async () => {
    const browser = new Browser();
    const passive = () => wiki.signIn({ binding, browser, IsPassive: true, relayState: 'r' });
    const refused = await passive();
    expect(refused).toMatchObject({ status: ['Responder', 'NoPassive'], relayState: 'r', nameId: undefined });
    expect(refused.signedBy(certificate)).toEqual(['Response']);
    await wiki.signIn({ browser });
    expect((await passive()).status).toEqual(['Success']);
    expect(tripsUpstream()).toBe(1);
  });
});

test('a posted request whose signature only xml-crypto refuses is refused', async () => {
  expect(refusalOf(await strict.signIn({ binding: 'post', ID: "_a'b" })).cause).toBe(
    'saml_verifiers_disagree',
  );
  expect((await strict.signIn({ binding: 'post', ID: '_ab' })).status).toEqual(['Success']);
});

test('ForceAuthn passes a session by and asks the upstream to prompt; with IsPassive it cannot', async () => {
  const browser = new Browser();
  await wiki.signIn({ browser });
  expect((await wiki.signIn({ browser, ForceAuthn: 1 })).status).toEqual(['Success']);
  expect(idp.requestsTo('/authorize')[1].url.searchParams.get('prompt')).toContain('login');
  expect((await wiki.signIn({ browser, ForceAuthn: true, IsPassive: true })).status[1]).toBe('NoPassive');
});

test('a request may allow brokers, and leave its NameID format empty', async () => {
  const inside = '<p:NameIDPolicy AllowCreate="true" Format=""/><p:Scoping ProxyCount="1"/>';
  expect(await wiki.signIn({ inside })).toMatchObject({ status: ['Success'], format: 'persistent' });
});

test('a request that names the Redirect binding is answered by POST', async () => {
  const answer = await wiki.signIn({ ProtocolBinding: 'urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect' });
  expect([answer.status, answer.page.posted]).toEqual([['Success'], { SAMLResponse: expect.any(String) }]);
});

test('a request may name any registered ACS, by URL or by index', async () => {
  expect((await wiki.signIn({ AssertionConsumerServiceURL: SECOND_ACS })).to).toBe(SECOND_ACS);
  expect((await wiki.signIn({ AssertionConsumerServiceIndex: 1 })).to).toBe(SECOND_ACS);
});

describe('gets a 400 page, and nothing is posted anywhere', () => {
  test('an unknown app', async () => {
    const line = refusalOf(await new TestSamlApp(broker.issuer, 'nobody').signIn());
    expect(line).toMatchObject({ cause: 'saml_unknown_app', entity_id: 'nobody.example.com' });
  });

  test.each([
    ['saml_unregistered_acs', { AssertionConsumerServiceURL: `${ACS_URL}/other` }],
    ['saml_unregistered_acs', { AssertionConsumerServiceURL: `${ACS_URL}?to=1`, IsPassive: true }],
    ['saml_unregistered_acs', { AssertionConsumerServiceIndex: 2 }],
    ['saml_wrong_destination', { Destination: 'https://other.example.com/saml/sso' }],
    ['saml_bad_id', { ID: undefined }],
    ['saml_bad_id', { ID: 'a'.repeat(2049) }],
    ['saml_bad_id', { ID: 'a b' }],
    ['saml_relay_state_too_long', { relayState: 'r'.repeat(4097) }],
    ['saml_unexpected_message', { change: (xml) => xml.replaceAll('AuthnRequest', 'LogoutRequest') }],
  ])('%s (case %#)', async (cause, options) => {
    expect(refusalOf(await wiki.signIn(options))).toMatchObject({ cause, entity_id: 'wiki.example.com' });
  });

  test('a signed request that is old, or names no Destination', async () => {
    const IssueInstant = new Date(Date.now() - 11 * 60_000).toISOString();
    expect(refusalOf(await strict.signIn({ IssueInstant })).cause).toBe('saml_stale_request');
    expect(refusalOf(await strict.signIn({ Destination: undefined })).cause).toBe('saml_wrong_destination');
    expect((await wiki.signIn({ IssueInstant, Destination: undefined })).status).toEqual(['Success']);
  });

  test.each([
    ['inflates beyond the cap', (xml) => xml + ' '.repeat(5_000_000), /too_large|limit/],
    ['has a DOCTYPE', (xml) => `<!DOCTYPE a [<!ENTITY b "c">]>${xml}`, /doctype/],
    ['is cut short', (xml) => xml.slice(0, -5), /malformed/],
    ['has no Issuer', (xml) => xml.replace(/<Issuer>.*<\/Issuer>/, ''), /no_issuer/],
  ])('a request that %s', async (_, change, cause) => {
    expect(refusalOf(await wiki.signIn({ change })).cause).toMatch(cause);
  });

  test('a posted request that is too large to keep', async () => {
    const browser = new Browser();
    browser.stopAt = (url) => url.pathname.endsWith('/saml/continue');
    const inside = `<Subject><NameID>${'n'.repeat(9000)}</NameID></Subject>`;
    expect(refusalOf(await wiki.signIn({ browser, binding: 'post', inside })).cause).toBe(
      'request_too_large',
    );
  });

  test('no request at all, or a posted one that is taken up after two minutes', async () => {
    const browser = new Browser();
    expect(refusalOf({ page: await browser.visit(`${broker.issuer}/saml/sso`) }).cause).toBe(
      'saml_no_message',
    );
    const visited = [];
    browser.route = (url) => visited[visited.push(url) - 1];
    await wiki.signIn({ browser, binding: 'post' });
    expect((await browser.visit(visited[1])).posted).toHaveProperty('SAMLResponse');
    pass(120_000);
    expect(broker.failureOf(await browser.visit(visited[1])).cause).toBe('login_stale');
  });
});

test.each([
  [['VersionMismatch'], { Version: '1.1' }],
  [
    ['Requester', 'UnsupportedBinding'],
    { ProtocolBinding: 'urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Artifact' },
  ],
  [['Requester', 'InvalidNameIDPolicy'], { inside: '<p:NameIDPolicy Format="urn:example:shoe-size"/>' }],
  [['Requester', 'InvalidNameIDPolicy'], { inside: '<p:NameIDPolicy SPNameQualifier="mail.example.com"/>' }],
  [['Responder', 'ProxyCountExceeded'], { inside: '<p:Scoping ProxyCount="0"/>' }],
  [['Responder', 'NoAuthnContext'], { inside: '<p:RequestedAuthnContext/>' }],
])('what cannot be honoured is answered with %j before anyone signs in', async (status, options) => {
  const answer = await wiki.signIn({ ...options, relayState: 'r' });
  expect([answer.status, answer.relayState, tripsUpstream()]).toEqual([status, 'r', 0]);
  expect(broker.failureOf(answer.one('StatusMessage')).entity_id).toBe('wiki.example.com');
});

/** The response, after a click on the error page's button if there is one. */
async function answerTo(app, options) {
  const answer = await app.signIn(options);
  return answer.status ? answer : delivered(await new Browser().submit(answer.page));
}

describe('RequestedAuthnContext', () => {
  const requested = (comparison, ...classes) => ({
    inside: `<p:RequestedAuthnContext Comparison="${comparison}">${classes
      .map((name) => `<AuthnContextClassRef>${name}</AuthnContextClassRef>`)
      .join('')}</p:RequestedAuthnContext>`,
  });

  test.each([
    [[], undefined, `${CLASS}unspecified`],
    [['pwd'], undefined, PASSWORD],
    [['pwd', 'mfa'], undefined, MFA],
    [['pwd', 'mfa'], ['exact', `${CLASS}X509`, PASSWORD], PASSWORD],
    [['pwd', 'mfa'], ['minimum', PASSWORD], MFA],
    [['pwd', 'mfa'], ['maximum', PASSWORD], PASSWORD],
    [['pwd'], ['better', `${CLASS}Password`], PASSWORD],
    [['pwd'], ['better', PASSWORD], 'NoAuthnContext'],
    [['pwd'], ['minimum', MFA], 'NoAuthnContext'],
    [['pwd', 'mfa'], ['minimum', `${CLASS}Smartcard`], 'NoAuthnContext'],
    [[], ['exact', PASSWORD], PASSWORD],
    [['hwk'], ['exact', `${CLASS}Password`], `${CLASS}Password`],
    [[], ['exact', MFA], 'NoAuthnContext'],
    [[], ['exact', `${CLASS}X509`], 'NoAuthnContext'],
    [[], ['exact', MFA, PASSWORD], PASSWORD],
    [[], ['minimum', PASSWORD], PASSWORD],
    [[], ['minimum', MFA], 'NoAuthnContext'],
    [[`${CLASS}Kerberos`], ['minimum', `${CLASS}unspecified`], `${CLASS}Kerberos`],
    [[], ['better', `${CLASS}unspecified`], PASSWORD],
    [[], ['better', PASSWORD], 'NoAuthnContext'],
    [[], ['better', `${CLASS}Password`, PASSWORD], 'NoAuthnContext'],
    [['pwd'], ['better', `${CLASS}Password`, PASSWORD], PASSWORD],
    [['mfa'], ['better', `${CLASS}Password`, PASSWORD], MFA],
    [['mfa'], ['better', PASSWORD, `${CLASS}Kerberos`], MFA],
    [[], ['maximum', MFA], PASSWORD],
    [['mfa'], ['maximum', `${CLASS}Password`], `${CLASS}Password`],
    [[], ['maximum', `${CLASS}X509`], `${CLASS}unspecified`],
  ])('a login by %j, asked for %j, gives %s', async (amr, wanted, outcome) => {
    idp.user = { ...MIRA, amr };
    const answer = await answerTo(wiki, wanted && requested(...wanted));
    expect(answer.authnContext ?? answer.status[1]).toBe(outcome);
  });

  test('is met by what the operator says of the upstream', async () => {
    const answer = await new TestSamlApp(broker.issuer, 'vouched').signIn(requested('exact', MFA));
    expect(answer.authnContext).toBe(MFA);
  });

  test('sends the person upstream again only when the session falls short', async () => {
    const browser = new Browser();
    await wiki.signIn({ browser });
    expect((await wiki.signIn({ browser, ...requested('exact', PASSWORD) })).authnContext).toBe(PASSWORD);
    idp.user = { ...MIRA, amr: ['mfa'] };
    expect((await wiki.signIn({ browser, ...requested('exact', MFA) })).authnContext).toBe(MFA);
    expect((await wiki.signIn({ browser, ...requested('exact', MFA) })).authnContext).toBe(MFA);
    expect(tripsUpstream()).toBe(2);
  });
});

test('a request that names a Subject is answered for that person only', async () => {
  const mail = new TestSamlApp(broker.issuer, 'mail');
  const about = (name) => ({ inside: `<Subject><NameID>${name}</NameID></Subject>` });
  expect((await answerTo(mail, about('Mira@example.com'))).nameId).toBe('mira@example.com');
  expect((await answerTo(mail, about('noah@example.com'))).status).toEqual(['Responder', 'UnknownPrincipal']);
});

describe('a login that begins at Narthex', () => {
  test('answers no request, and takes its RelayState from the link or the config', async () => {
    const answer = await wiki.open();
    expect(answer).toMatchObject({ to: ACS_URL, status: ['Success'], relayState: '/home' });
    expect(answer.xml).not.toContain('InResponseTo');
    expect((await wiki.open('?RelayState=%2Fpage')).relayState).toBe('/page');
  });

  test('needs a known app that allows it', async () => {
    expect(refusalOf(await new TestSamlApp(broker.issuer, 'nobody').open()).cause).toBe('saml_unknown_app');
    expect(refusalOf(await strict.open()).cause).toBe('saml_idp_initiated_off');
  });
});
