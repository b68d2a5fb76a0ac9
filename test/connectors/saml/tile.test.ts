import { beforeEach, expect, test } from 'vitest';
import { startBroker } from '../../support/broker.ts';
import { Browser } from '../../support/browser.ts';
import { SAML_MIRA, SAML_NOAH, startSamlIdp } from '../../support/saml-idp.ts';
import { appEntry, START_URL, swap } from './support.ts';

const [other, idp] = await Promise.all([startSamlIdp(), startSamlIdp()]);
const broker = await startBroker(({ callback }) => ({
  sessions: {},
  staticClients: [appEntry(), appEntry({ id: 'wiki', initiateLoginURI: `${START_URL}?app=wiki` })],
  connectors: [
    other.connector(callback, { id: 'other' }),
    idp.connector(callback, {
      id: 'wiki',
      config: { entityIssuer: 'wiki', idpInitiated: { client: 'wiki' } },
    }),
    idp.connector(callback, { config: { idpInitiated: { client: 'app' } } }),
  ],
}));
const tile = idp.tileUrl(broker.callback);
const start = (query = {}) =>
  `${START_URL}?${new URLSearchParams({ ...query, iss: broker.issuer }).toString()}`;

let browser;
beforeEach(() => {
  browser = new Browser();
  Object.assign(idp, { variant: {}, user: SAML_MIRA });
});

test('opens the app with iss, and the login that follows uses this connector', async () => {
  expect((await browser.visit(tile)).url.href).toBe(start());
  const { claims } = await broker.app.signIn({ scope: 'openid federated:id' }, browser);
  expect(claims.federated_claims).toEqual({ connector_id: 'okta', user_id: 'mira-1' });
});

test('signs no one in by itself', async () => {
  await browser.visit(tile);
  const { page } = await broker.app.signIn({ prompt: 'none' }, browser);
  expect(page.url.searchParams.get('error')).toBe('login_required');
  idp.user = SAML_NOAH;
  expect((await broker.app.signIn({ connector_id: 'okta' }, browser)).claims.uid).toBe('noah-2');
});

test('the audience picks among connectors of one IdP', async () => {
  expect((await browser.visit(idp.tileUrl(broker.callback, 'wiki'))).url.href).toBe(start({ app: 'wiki' }));
});

test('RelayState does not choose where the browser goes', async () => {
  expect((await browser.visit(`${tile}&relayState=https://elsewhere.example.com`)).url.href).toBe(start());
});

test('without idpInitiated, a page says what to do', async () => {
  const page = await browser.visit(other.tileUrl(broker.callback));
  expect([page.status, broker.failureOf(page).cause]).toEqual([400, 'saml_tile_not_configured']);
  expect(page.text).toContain('Open the app itself');
});

test.each([
  ['saml_unsigned', { signed: 'none' }],
  ['saml_unknown_key', { keys: other.keys }],
  ['saml_digest_mismatch', { tamper: swap('mira-1', 'noah-2') }],
  ['saml_no_such_login', { edit: swap('Recipient=', 'InResponseTo="_gone" $&') }],
  ['saml_expired', { edit: swap(/NotOnOrAfter="\d{4}/, 'NotOnOrAfter="2020') }],
  ['saml_wrong_recipient', { edit: swap('Recipient="', '$&x') }],
])('is verified like any response: %s', async (cause, variant) => {
  idp.variant = variant;
  expect(broker.failureOf(await browser.visit(tile)).cause).toBe(cause);
});

test('works once', async () => {
  await browser.visit(tile);
  const page = await browser.visit(broker.callback, { form: idp.sent.at(-1) });
  expect(broker.failureOf(page).cause).toBe('saml_replayed');
});
