import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { appEntry } from '../connectors/saml/support.ts';
import { REDIRECT_URI } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import { startHttpServer } from '../support/http-server.ts';
import { startChromium } from './support/chromium.ts';
import { startSimpleSamlPhp } from './support/simplesamlphp.ts';

let idp, broker, site, strict;

beforeAll(async () => {
  site = await startHttpServer(({ url }) =>
    url.pathname === '/start' && url.searchParams.get('iss') === broker.issuer
      ? { redirect: broker.app.authUrl({ redirect_uri: `${site.origin}/done` }) }
      : { body: 'The app' },
  );
  broker = await startBroker(async ({ callback }) => {
    idp = await startSimpleSamlPhp(callback);
    return configWith({});
  });

  // As an administrator would, give the IdP the certificate in our metadata.
  const metadata = await (await fetch(`${broker.issuer}/connectors/simplesamlphp/metadata`)).text();
  const body = /use="encryption".*?X509Certificate>([^<]+)/.exec(metadata)[1];
  const file = join(broker.folder, 'narthex.crt');
  writeFileSync(
    file,
    `-----BEGIN CERTIFICATE-----\n${body.replace(/.{64}(?!$)/g, '$&\n')}\n-----END CERTIFICATE-----\n`,
  );
  strict = { IDP_ENCRYPT_CERT: file, SP_SIGNING_CERT: file };
  await idp.restart({ env: strict });
});

function configWith(config) {
  const common = { signRequests: true, publishEncryptionKey: true, idpInitiated: { client: 'app' } };
  const redirectURIs = [REDIRECT_URI, `${site.origin}/done`];
  return {
    sessions: {},
    staticClients: [appEntry({ initiateLoginURI: `${site.origin}/start`, redirectURIs })],
    connectors: [idp.connector({ config: { ...common, ...config } })],
  };
}

const reloadWith = (config) => broker.reload(() => configWith(config));
const atLoginPage = (page) => page.forms.findIndex(({ fields }) => fields.AuthState) >= 0;

async function signIn(username, browser = new Browser()) {
  const login = await browser.visit(broker.app.authUrl());
  const index = login.forms.findIndex(({ fields }) => fields.AuthState);
  const answer = await browser.submit(login, { username, password: 'password' }, index);
  const xml = atob(answer.forms[0].fields.SAMLResponse);
  return { xml, ...(await broker.app.finish(await browser.submit(answer))) };
}

test.each(['redirect', 'post'])('a signed %s request gets an encrypted assertion', async (requestBinding) => {
  await reloadWith({ requestBinding });
  const { xml, claims } = await signIn('mira');
  expect([xml.includes('EncryptedAssertion'), xml.includes('mira')]).toEqual([true, false]);
  expect(claims).toMatchObject({
    uid: 'mira',
    name: 'Mira Holt',
    email: 'mira@example.com',
    groups: ['Everyone', 'Solution Architecture'],
  });
});

test('the IdP does check the signature of a request', async () => {
  await reloadWith({ signRequests: false });
  const page = await new Browser().visit(broker.app.authUrl());
  expect([atLoginPage(page), page.text]).toEqual([false, expect.stringContaining('no signature found')]);
  await reloadWith({});
});

test('a user in no group, and one in 300 with a name beyond ASCII, sign in', async () => {
  const [noah, zoe] = [await signIn('noah'), await signIn('zoe')];
  expect([noah.claims.uid, noah.claims.groups ?? []]).toEqual(['noah', []]);
  expect([zoe.claims.name, zoe.claims.groups.length]).toEqual(['Zoë Łącka-Núñez 山田', 300]);
});

test('in Chromium, a click on the tile ends signed in at the app', async () => {
  const page = await (await startChromium()).newPage();
  await page.goto(idp.tileUrl);
  await idp.logIn(page, 'mira');
  await page.waitForURL(`${site.origin}/done?**`);
  const code = new URL(page.url()).searchParams.get('code');
  const { claims } = await broker.app.redeem(code, { redirect_uri: `${site.origin}/done` });
  expect([claims.uid, page.violations]).toEqual(['mira', []]);
});

test('a logout at the app ends the session at the IdP', async () => {
  const browser = new Browser();
  const { tokens } = await signIn('mira', browser);
  const page = await browser.visit(`${broker.issuer}/logout?id_token_hint=${tokens.id_token}`);
  expect(page.text).toContain('You are signed out');
  expect(atLoginPage(await browser.visit(broker.app.authUrl()))).toBe(true);
});

test('a logout at the IdP ends the session at the broker', async () => {
  const browser = new Browser();
  const quietly = async () => (await broker.app.signIn({ prompt: 'none' }, browser)).claims?.uid;
  await signIn('mira', browser);
  expect(await quietly()).toBe('mira');
  expect((await browser.visit(idp.logoutUrl)).url.href).toBe(`${idp.origin}/logout.php`);
  expect(await quietly()).toBeUndefined();
});

test('after a key rollover the next login works, with no reload', async () => {
  const before = idp.certificate();
  await idp.restart({ env: { ...strict, IDP_SIGN: 'assertion', IDP_SIG_ALG: 'sha384' }, newKey: true });
  expect(idp.certificate()).not.toBe(before);
  expect((await signIn('mira')).claims.uid).toBe('mira');
});
