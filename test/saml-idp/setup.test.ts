import { X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { makeKeyPair } from '../../connectors/kit/saml/certificate.ts';
import { loadConfig } from '../../src/service/config/load.ts';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import { run } from '../support/users.ts';
import { writeConfig } from '../support/config-file.ts';
import { startHttpServer } from '../support/http-server.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';
import {
  ACS_URL,
  appMetadata,
  consumer,
  publishedCertificates,
  samlApp,
  TestSamlApp,
} from '../support/saml-app.ts';

let idp, ours, theirs;

beforeAll(async () => {
  idp = await startOidcIdp();
  [ours, theirs] = await Promise.all(['ours', 'theirs'].map((name) => makeKeyPair(name, Date.now())));
});

const sqlite = (folder) => ({ type: 'sqlite3', config: { file: join(folder, 'narthex.db') } });
const described = (id, source) => ({ id, name: id, ...source });

/** The keys may be a function of the place. */
const configWith = (keys) => (place) => ({
  connectors: [idp.connector(place.callback)],
  samlProvider: { signingKeys: [ours] },
  samlApps: [samlApp('wiki')],
  ...(typeof keys === 'function' ? keys(place) : keys),
});

test('samlProvider.enabled: false turns every route off, and ends logins under way', async () => {
  const broker = await startBroker(configWith({}));
  const browser = new Browser();
  browser.stopAt = (url) => url.pathname.endsWith('/callback');
  const { page } = await new TestSamlApp(broker.issuer, 'wiki').signIn({ browser });
  await broker.reload(configWith({ samlProvider: { enabled: false } }));
  for (const path of ['metadata', 'sso', 'slo', 'login/wiki']) {
    expect((await fetch(`${broker.issuer}/saml/${path}`)).status).toBe(404);
  }
  expect(broker.failureOf(await browser.visit(page.url)).cause).toBe('login_stale');
});

test('an ACS that is withdrawn during a login gets nothing', async () => {
  const broker = await startBroker(configWith({}));
  const browser = new Browser();
  browser.stopAt = (url) => url.pathname.endsWith('/callback');
  const { page } = await new TestSamlApp(broker.issuer, 'wiki').signIn({ browser });
  await broker.reload(configWith({ samlApps: [samlApp('wiki', { acsURL: `${ACS_URL}/new` })] }));
  const end = await browser.visit(page.url);
  expect([broker.failureOf(end).cause, end.forms]).toEqual(['saml_unregistered_acs', []]);
});

describe('the signing key', () => {
  test('is made once and stored, and rolls over with both published; NameIDs outlast it', async () => {
    const withKeys = (samlProvider) =>
      configWith(({ folder }) => ({ storage: sqlite(folder), samlProvider }));
    const broker = await startBroker(withKeys(undefined));
    const wiki = new TestSamlApp(broker.issuer, 'wiki');
    const [old] = await publishedCertificates(broker.issuer);
    const { nameId } = await wiki.signIn();
    expect(Date.parse(new X509Certificate(old).validTo)).toBeGreaterThan(Date.now() + 9 * 365 * 86_400_000);

    await broker.restart();
    await broker.reload(withKeys({ signingKeys: [{ stored: 'default' }, { stored: 'next' }] }));
    const [first, next] = await publishedCertificates(broker.issuer);
    expect([first, (await wiki.signIn()).signedBy(old)]).toEqual([old, ['Response', 'Assertion']]);

    await broker.reload(withKeys({ signingKeys: [{ stored: 'next' }, { certificate: old }] }));
    const answer = await wiki.signIn();
    expect(await publishedCertificates(broker.issuer)).toEqual([next, old]);
    expect([answer.signedBy(old), answer.signedBy(next), answer.nameId]).toEqual([
      [],
      ['Response', 'Assertion'],
      nameId,
    ]);
  });

  test('may be supplied, with an entity ID and a NameID secret, so that no store is needed', async () => {
    const broker = await startBroker(configWith({}));
    const wiki = new TestSamlApp(broker.issuer, 'wiki');
    const { nameId } = await wiki.signIn();
    await broker.restart();
    expect((await wiki.signIn()).nameId).toBe(nameId);

    const samlProvider = {
      signingKeys: [ours],
      entityID: 'urn:example:sso',
      nameIDSecret: 'sixteen-letters!',
    };
    await broker.reload(configWith({ samlProvider }));
    const answer = await wiki.signIn();
    expect([answer.one('Issuer').text, answer.signedBy(ours.certificate)]).toEqual([
      'urn:example:sso',
      ['Response', 'Assertion'],
    ]);
    // HMAC-SHA256 of ["wiki.example.com","corp","mira-1"]. Apps hold these names, so this must never change.
    expect(answer.nameId).toBe('8a67f4ed2f08a5492aa708f3b13c230f773f85708b66a8d67f5c26e51c05108d');
  });
});

describe('metadata', () => {
  test('as text or in a file says where to post, what to verify and which NameID to send', async () => {
    const inside =
      '<NameIDFormat>urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress</NameIDFormat>' +
      consumer(`${ACS_URL}/artifact`, { binding: 'HTTP-Artifact', index: 1, isDefault: true }) +
      consumer(`${ACS_URL}/old`, { index: 5, isDefault: false }) +
      consumer(ACS_URL, { index: 7 });
    const xmlOf = (id) =>
      appMetadata(`${id}.example.com`, {
        certificate: theirs.certificate,
        inside,
        AuthnRequestsSigned: true,
      });
    const broker = await startBroker(
      configWith(({ folder }) => {
        const metadataFile = join(folder, 'app.xml');
        writeFileSync(metadataFile, `\ufeff${xmlOf('file').replaceAll('\n', '\r\n')}`, 'utf16le');
        return {
          samlApps: [described('text', { metadata: xmlOf('text') }), described('file', { metadataFile })],
        };
      }),
    );
    for (const id of ['text', 'file']) {
      const app = new TestSamlApp(broker.issuer, id, theirs.key);
      expect(await app.signIn()).toMatchObject({ to: ACS_URL, nameId: 'mira@example.com' });
      expect((await app.signIn({ AssertionConsumerServiceIndex: 5 })).to).toBe(`${ACS_URL}/old`);
      expect(broker.failureOf((await app.signIn({ key: null })).page).cause).toBe('saml_unsigned_request');
    }
  });

  test('at a URL is read again for a new key, and its last copy serves while the URL is down', async () => {
    const published = ({ certificate }) =>
      appMetadata('wiki.example.com', { certificate, AuthnRequestsSigned: true });
    let body = published(theirs);
    const site = await startHttpServer(() => ({ body }));
    const broker = await startBroker(
      configWith(({ folder }) => ({
        storage: sqlite(folder),
        samlApps: [described('wiki', { metadataURL: site.origin })],
      })),
    );
    const wiki = new TestSamlApp(broker.issuer, 'wiki');
    expect((await wiki.signIn({ key: theirs.key })).status).toEqual(['Success']);
    body = published(ours);
    expect((await wiki.signIn({ key: ours.key })).status).toEqual(['Success']);
    await site.stop();
    await broker.restart();
    expect((await wiki.signIn({ key: ours.key })).status).toEqual(['Success']);
    expect((await wiki.signIn({ key: theirs.key })).page.status).toBe(400);
  });

  test("at a URL that is down, expired or claims another app's entity ID stops only that app", async () => {
    const bodies = {
      '/impostor': appMetadata('wiki.example.com', { inside: consumer(`${ACS_URL}/impostor`, { index: 0 }) }),
      '/expired': appMetadata('expired.example.com', { validUntil: '2020-01-01T00:00:00Z' }),
    };
    const site = await startHttpServer(({ url }) => bodies[url.pathname] && { body: bodies[url.pathname] });
    const fetched = ['impostor', 'expired', 'down'].map((id) =>
      described(id, { metadataURL: `${site.origin}/${id}` }),
    );
    const broker = await startBroker(configWith({ samlApps: [...fetched, samlApp('wiki')] }));
    const app = (id) => new TestSamlApp(broker.issuer, id);
    const failureOf = async (visit) => broker.failureOf((await visit).page);
    expect((await failureOf(app('impostor').open())).cause).toBe('saml_entity_id_taken');
    expect((await failureOf(app('expired').signIn())).cause).toBe('saml_metadata_expired');
    expect((await failureOf(app('down').signIn())).detail).toContain(
      'the metadata of "down" could not be read',
    );
    expect((await app('wiki').signIn()).to).toBe(ACS_URL);
  });

  test('is read by doctor, which says what each app lacks', async () => {
    const site = await startHttpServer(() => ({ body: appMetadata('fetched.example.com') }));
    const samlApps = [
      described('fetched', { metadataURL: site.origin }),
      described('keyless', { metadataURL: site.origin, encryptAssertion: true }),
    ];
    const { code, stdout } = await run('doctor', (await writeConfig(configWith({ samlApps }))).file);
    expect(stdout).toContain(`fetched.example.com takes assertions at ${ACS_URL}`);
    expect([code, stdout]).toEqual([1, expect.stringMatching(/keyless.*no RSA certificate/)]);
  });

  test.each([
    [{ metadata: appMetadata('a', { inside: '' }) }, 'no AssertionConsumerService'],
    [{ metadata: appMetadata('a'), encryptAssertion: true }, 'no RSA certificate'],
    [{ metadata: appMetadata('a', { AuthnRequestsSigned: true }) }, 'no signing certificate'],
    [{ metadata: appMetadata('wiki.example.com') }, 'the same entity ID'],
  ])('that cannot work stops the start, and names the app (case %#)', async (source, message) => {
    const starting = startBroker(configWith({ samlApps: [samlApp('wiki'), described('bad', source)] }));
    await expect(starting).rejects.toThrow(new RegExp(`"bad".*${message}`));
  });
});

test.each([
  [{ samlApps: [{ id: 'a', name: 'A' }] }, 'nothing says where the app is'],
  [{ samlApps: [samlApp('a', { entityID: undefined })] }, 'has no entity ID'],
  [{ samlApps: [samlApp('a', { acsURL: 'javascript:void(0)' })] }, 'not a web address'],
  [{ samlApps: [samlApp('a', { metadata: appMetadata('a') })] }, 'keep one of the two'],
  [{ samlApps: [described('a', { metadata: '<html/>' })] }, "not an app's whole metadata"],
  [{ samlApps: [samlApp('a', { encryptAssertion: true })] }, "needs the app's certificate"],
  [{ samlApps: [samlApp('a', { signResponse: false, signAssertion: false })] }, 'nothing would be signed'],
  [{ samlApps: [samlApp('a', { attributes: { mail: 'user.mail' } })] }, 'no field "mail"'],
  [{ samlApps: [samlApp('a'), samlApp('b', { entityID: 'a.example.com' })] }, 'has this entity ID too'],
  [() => ({ samlProvider: { signingKeys: [{ ...ours, key: theirs.key }] } }), 'for another key'],
  [() => ({ samlProvider: { signingKeys: [{ certificate: ours.certificate }] } }), 'needs a private key'],
])('a mistake in the config is named with its line (case %#)', async (keys, message) => {
  const { file } = await writeConfig(configWith(keys));
  expect(() => loadConfig(file, {})).toThrow(new RegExp(`:\\d+:\\d+: .*${message}`));
});
