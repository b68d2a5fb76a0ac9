import { promisify } from 'node:util';
import fc from 'fast-check';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { decrypt } from 'xml-encryption';
import { makeKeyPair } from '../../connectors/kit/saml/certificate.ts';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import { MIRA, startOidcIdp } from '../support/oidc-idp.ts';
import { publishedCertificates, readMessage, samlApp, TestSamlApp } from '../support/saml-app.ts';

const CLAIMS = 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/';
const GROUPS = 'http://schemas.xmlsoap.org/claims/Group';
const MAIL = 'urn:oid:0.9.2342.19200300.100.1.3';
const UID = 'urn:oid:0.9.2342.19200300.100.1.1';
const ROLES = 'urn:oid:1.3.6.1.4.1.5923.1.1.1.1';
const CIPHERS = ['aes256-gcm', 'aes128-gcm', 'aes256-cbc', 'aes128-cbc'];

let idp, broker, keys, certificate;

beforeAll(async () => {
  idp = await startOidcIdp();
  keys = await makeKeyPair('app', Date.now());
  const roleAssignments = [{ groupName: 'Solution Architecture', roleName: 'admin' }];
  broker = await startBroker(({ callback }) => ({
    connectors: [idp.connector(callback), idp.connector(callback, { id: 'other' })],
    sessions: {},
    samlApps: [
      samlApp('wiki'),
      samlApp('roles', { roleAssignments, groupsFilter: ['Sol*'] }),
      samlApp('mail', { nameIDFormat: 'emailAddress' }),
      samlApp('trusting', { nameIDFormat: 'emailAddress', allowUnverifiedEmail: true }),
      samlApp('username', { nameID: 'user.username' }),
      samlApp('local-part', { nameID: 'user.email.split("@")[0]' }),
      samlApp('raw-email', { nameID: 'upstream.email' }),
      samlApp('custom', {
        roleAssignments: [...roleAssignments, { groupName: 'any', roleId: '7' }],
        claims: { domain: 'user.email.split("@")[1]' },
        attributes: {
          givenName: 'user.name.split(" ", 2)[0]',
          surname: 'user.name.substring(user.name.lastIndexOf(" ") + 1)',
          FLEET_JIT_USER_ROLE_GLOBAL: '"admin" in roles ? "admin" : "observer"',
          department: 'upstream.?department',
          flags: '[true, 3]',
          [UID]: 'user.username',
          [GROUPS]: null,
        },
      }),
      samlApp('no-email', { attributes: { [`${CLAIMS}emailaddress`]: null } }),
      samlApp('bare', { defaultAttributes: false }),
      samlApp('failing', { attributes: { department: 'upstream.department' } }),
      samlApp('teams', { defaultAttributes: false, roleAttributes: { global: 'ROLE', teamPrefix: 'TEAM_' } }),
      samlApp('outer', { signAssertion: false }),
      samlApp('inner', { signResponse: false }),
      ...CIPHERS.map((encryptionAlgorithm) =>
        samlApp(encryptionAlgorithm, {
          certificate: keys.certificate,
          encryptAssertion: true,
          encryptionAlgorithm,
        }),
      ),
    ].map((app) => (app.id === 'wiki' ? app : { ...app, allowedConnectors: ['corp'] })),
  }));
  [certificate] = await publishedCertificates(broker.issuer);
});

beforeEach(() => void (idp.user = MIRA));

const app = (id) => new TestSamlApp(broker.issuer, id);
const causeOf = ({ page }) => broker.failureOf(page)?.cause;
const asking = (format, version = '2.0') => ({
  inside: `<p:NameIDPolicy Format="urn:oasis:names:tc:SAML:${version}:nameid-format:${format}"/>`,
});

describe('the NameID', () => {
  test('is persistent by default: opaque, stable, and different for each app, user and connector', async () => {
    const first = await app('wiki').open('?connector_id=corp');
    expect([first.format, first.nameId]).toEqual(['persistent', expect.stringMatching(/^[0-9a-f]{64}$/)]);
    idp.user = { ...MIRA, email: 'new@example.com', name: 'New Name' };
    expect((await app('wiki').open('?connector_id=corp')).nameId).toBe(first.nameId);
    const others = [await app('bare').signIn(), await app('wiki').open('?connector_id=other')];
    idp.user = { ...MIRA, sub: 'mira-2' };
    others.push(await app('wiki').open('?connector_id=corp'));
    expect(new Set([first, ...others].map(({ nameId }) => nameId.length === 64 && nameId)).size).toBe(4);
  });

  test('when transient lasts for one session', async () => {
    const browser = new Browser();
    const [first, again, elsewhere] = [
      await app('bare').signIn({ browser, ...asking('transient') }),
      await app('bare').signIn({ browser, ...asking('transient') }),
      await app('bare').signIn(asking('transient')),
    ];
    expect([first.format, again.nameId]).toEqual(['transient', first.nameId]);
    expect(elsewhere.nameId).not.toBe(first.nameId);
  });

  test.each([
    ['X509SubjectName', { distinguishedName: 'CN=Mira,DC=example' }],
    ['WindowsDomainQualifiedName', { upn: 'mholt@corp.example.com' }],
  ])('as %s comes from the upstream, or falls back to persistent', async (format, claims) => {
    const { nameId } = await app('bare').signIn();
    expect(await app('bare').signIn(asking(format, '1.1'))).toMatchObject({ format: 'persistent', nameId });
    idp.user = { ...MIRA, ...claims };
    expect(await app('bare').signIn(asking(format, '1.1'))).toMatchObject({
      format,
      nameId: Object.values(claims)[0],
    });
  });

  test("follows the request, but never against the app's nameIDFormat", async () => {
    const email = { format: 'emailAddress', nameId: MIRA.email };
    expect(await app('bare').signIn(asking('emailAddress', '1.1'))).toMatchObject(email);
    expect(await app('mail').signIn(asking('unspecified', '1.1'))).toMatchObject(email);
    expect(await app('mail').signIn(asking('transient'))).toMatchObject(email);
    expect((await app('mail').signIn(asking('persistent'))).status).toEqual([
      'Requester',
      'InvalidNameIDPolicy',
    ]);
  });

  test('may be an expression', async () => {
    expect(await app('username').signIn()).toMatchObject({ format: 'unspecified', nameId: 'mira' });
    expect((await app('local-part').signIn()).nameId).toBe('mira');
  });

  test.each([false, undefined])(
    'is no email with email_verified %s, unless the operator says so',
    async (verified) => {
      idp.user = { ...MIRA, email_verified: verified };
      for (const id of ['mail', 'local-part', 'raw-email']) {
        expect(causeOf(await app(id).signIn())).toBe('saml_email_unverified');
      }
      expect(causeOf(await app('bare').signIn(asking('emailAddress')))).toBe('saml_email_unverified');
      expect((await app('username').signIn()).nameId).toBe('mira');
      expect((await app('trusting').signIn()).nameId).toBe(MIRA.email);
    },
  );

  test("is refused when it is missing, or an app could read it as someone else's", async () => {
    idp.user = { ...MIRA, email: undefined, preferred_username: 'admin\u0001' };
    const from = broker.logs.length;
    expect(causeOf(await app('mail').signIn())).toBe('saml_no_name_id');
    expect(causeOf(await app('username').signIn())).toBe('saml_no_name_id');
    expect(broker.logs.slice(from).map(({ msg }) => msg)).not.toContain('login successful');
  });
});

describe('attributes', () => {
  test('by default carry the person, their groups and their roles', async () => {
    expect((await app('roles').signIn()).attributes).toEqual({
      [`${CLAIMS}emailaddress`]: ['mira@example.com'],
      [MAIL]: ['mira@example.com'],
      [`${CLAIMS}name`]: ['Mira Holt'],
      [`${CLAIMS}upn`]: ['mira@example.com'],
      'http://schemas.microsoft.com/ws/2008/06/identity/claims/windowsaccountname': ['mira'],
      [GROUPS]: ['Solution Architecture'],
      [UID]: ['mira-1'],
      [ROLES]: ['admin'],
    });
    expect((await app('bare').signIn()).xml).not.toContain('AttributeStatement');
  });

  test('have no mail for an app whose email was removed', async () => {
    const { attributes } = await app('no-email').signIn();
    expect([attributes[UID], attributes[MAIL]]).toEqual([['mira-1'], undefined]);
  });

  test('leave out an email that the upstream calls unverified', async () => {
    idp.user = { ...MIRA, email_verified: false };
    expect((await app('roles').signIn()).xml).not.toContain(MIRA.email);
  });

  test('are added, replaced and removed by expressions', async () => {
    idp.user = { ...MIRA, name: 'Mira van Holt' };
    const { attributes } = await app('custom').signIn();
    expect(attributes).toMatchObject({
      givenName: ['Mira'],
      surname: ['Holt'],
      FLEET_JIT_USER_ROLE_GLOBAL: ['admin'],
      flags: ['true', '3'],
      domain: ['example.com'],
      role_ids: ['7'],
      [UID]: ['mira'],
    });
    expect([attributes.department, attributes[GROUPS]]).toEqual([undefined, undefined]);
  });

  test('refuse the login when an expression fails', async () => {
    const { page } = await app('failing').signIn();
    expect(broker.failureOf(page)).toMatchObject({
      cause: 'expression_failed',
      detail: expect.stringContaining('attribute "department"'),
    });
  });

  test('pass roleAttributes on under their own names', async () => {
    idp.user = { ...MIRA, TEAM_1: 'observer', TEAM_2: 'maintainer' };
    expect((await app('teams').signIn()).attributes).toEqual({
      TEAM_1: ['observer'],
      TEAM_2: ['maintainer'],
    });
    idp.user = { ...MIRA, ROLE: 'admin' };
    expect((await app('teams').signIn()).attributes).toEqual({ ROLE: ['admin'] });
  });

  test("keep users' text as text, under signatures that hold", async () => {
    const pieces = [
      '{ID}',
      '{NameID}',
      '$&',
      "$'",
      '<%= 1 %>',
      '</saml:Issuer>',
      ']]>',
      '<!--',
      '&amp;',
      '"',
      'é😀',
    ];
    const text = fc.array(
      fc.constantFrom(...pieces, '\r', '\r\n', '\t', '\u2028', '\u0085', '\u0001', '\ud800'),
    );
    const property = fc.asyncProperty(text, async (parts) => {
      const name = `a${parts.join('')}z`;
      idp.user = { ...MIRA, name };
      const answer = await app('roles').signIn();
      expect(answer.attributes[`${CLAIMS}name`]).toEqual([
        name.toWellFormed().replaceAll('\u0001', '\ufffd'),
      ]);
      expect(answer.signedBy(certificate)).toEqual(['Response', 'Assertion']);
    });
    await fc.assert(property, {
      seed: 7,
      numRuns: 20,
      examples: [[pieces], [['\r', '\t', '\u0001', '\u2028', '\u0085']]],
    });
  });

  test('hold 5,000 groups, and name the cure for far more', async () => {
    const groups = Array.from({ length: 5000 }, (_, index) => `team-${index}`);
    idp.user = { ...MIRA, groups };
    expect((await app('mail').signIn()).attributes[GROUPS]).toEqual(groups);
    idp.user = { ...MIRA, groups: Array.from({ length: 15_000 }, (_, index) => `team-${index}`) };
    expect(broker.failureOf((await app('mail').signIn()).page).detail).toContain('groupsFilter');
  });
});

test('an app can have only the response or only the assertion signed', async () => {
  expect((await app('outer').signIn()).signedBy(certificate)).toEqual(['Response']);
  expect((await app('inner').signIn()).signedBy(certificate)).toEqual(['Assertion']);
});

test.each(CIPHERS)('an assertion is signed, then encrypted with %s', async (cipher) => {
  const answer = await app(cipher).signIn();
  expect(answer.xml).not.toContain(MIRA.email);
  expect(answer.one('EncryptionMethod').Algorithm).toContain(cipher);
  expect(answer.signedBy(certificate)).toEqual(['Response']);
  const options = {
    key: keys.key,
    disallowDecryptionWithInsecureAlgorithm: false,
    warnInsecureAlgorithm: false,
  };
  const assertion = readMessage(await promisify(decrypt)(answer.xml, options));
  expect([assertion.attributes[UID], assertion.signedBy(certificate)]).toEqual([['mira-1'], ['Assertion']]);
});
