import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { client } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import { run } from '../support/users.ts';
import { account, PASSWORD, SEED, totpCode } from '../support/local-accounts.ts';
import { MIRA, startOidcIdp } from '../support/oidc-idp.ts';
import { ACS_URL, delivered, samlApp, TestSamlApp } from '../support/saml-app.ts';

const ROLES = 'urn:oid:1.3.6.1.4.1.5923.1.1.1.1';

let idp, broker, fleet;

beforeAll(async () => {
  idp = await startOidcIdp();
  const policy = {
    labels: { env: 'prod' },
    roleAssignments: ['Everyone', 'Admins'].map((groupName) => ({
      groupName,
      roleName: groupName.toLowerCase(),
    })),
  };
  const prod = { appLabels: { env: 'prod' } };
  broker = await startBroker(({ callback, folder }) => ({
    storage: { type: 'sqlite3', config: { file: join(folder, 'narthex.db') } },
    connectors: [idp.connector(callback)],
    sessions: {},
    staticClients: [client(policy)],
    samlApps: [samlApp('fleet', { ...policy, nameIDFormat: 'emailAddress', attributes: { team: '"blue"' } })],
    accessRules: [
      { name: 'staff', groups: ['Everyone', 'Visitors'], allow: prod },
      { name: 'contractors', groups: ['Contractors'], deny: prod },
      { name: 'admins', groups: ['Admins'], allow: prod, requireMFA: true },
    ],
  }));
  fleet = new TestSamlApp(broker.issuer, 'fleet');
});

describe('a SAML app and an OIDC client with the same rules', () => {
  test.each([
    ['no_allow_rule', []],
    ['no_role', ['Visitors']],
    ['access_denied', ['Everyone', 'Contractors']],
    ['mfa_required', ['Admins']],
  ])('both refuse with %s', async (cause, groups) => {
    idp.user = { ...MIRA, groups, amr: ['pwd'] };
    const [saml, oidc] = [await fleet.signIn({ relayState: 'r', ID: '_asked' }), await broker.app.signIn()];
    for (const { page } of [saml, oidc])
      expect([page.status, broker.failureOf(page).cause]).toEqual([403, cause]);

    const back = delivered(await new Browser().submit(saml.page));
    expect(back).toMatchObject({ to: ACS_URL, status: ['Responder', 'RequestDenied'], relayState: 'r' });
    expect([back.header.InResponseTo, back.one('Assertion')]).toEqual(['_asked', undefined]);
    expect(broker.failureOf((await fleet.open()).page).cause).toBe(cause);
  });

  test('both admit an admin with a second factor, in the same roles', async () => {
    idp.user = { ...MIRA, groups: ['Everyone', 'Admins'], amr: ['pwd', 'mfa'] };
    expect((await fleet.signIn()).attributes[ROLES]).toEqual(['everyone', 'admins']);
    expect((await broker.app.signIn()).claims.roles).toEqual(['everyone', 'admins']);
  });

  test('both refuse a disabled user, whose session is gone too', async () => {
    idp.user = { ...MIRA, sub: 'leaver', email: 'leaver@example.com' };
    const browser = new Browser();
    expect((await fleet.signIn({ browser })).status).toEqual(['Success']);
    expect(await run('users', 'disable', broker.file, 'leaver@example.com')).toMatchObject({ code: 0 });
    expect((await fleet.signIn({ browser, IsPassive: true })).status).toEqual(['Responder', 'NoPassive']);
    for (const { page } of [await fleet.signIn({ browser }), await broker.app.signIn()]) {
      expect(broker.failureOf(page).cause).toBe('user_disabled');
    }
  });
});

test("requireMFA asks a SAML app's user for our own code, and the assertion says so", async () => {
  const { issuer } = await startBroker(() => ({
    enablePasswordDB: true,
    staticPasswords: [account('admin', { totpSecret: SEED })],
    mfa: { authenticators: [{ id: 'phone', type: 'TOTP' }] },
    samlApps: [samlApp('wiki')],
    accessRules: [{ name: 'everyone', allow: { appLabels: { '*': '*' } }, requireMFA: true }],
  }));
  const browser = new Browser();
  const { page } = await new TestSamlApp(issuer, 'wiki').signIn({ browser });
  const codePage = await browser.submit(page, { login: 'admin@example.com', password: PASSWORD });
  expect(delivered(await browser.submit(codePage, { code: totpCode(SEED) }))).toMatchObject({
    status: ['Success'],
    authnContext: 'https://refeds.org/profile/mfa',
  });
});

test('explain shows what a login asserts, and trace tells of that login', async () => {
  idp.user = MIRA;
  const answer = await fleet.signIn();
  const { reference } = broker.logs.findLast(({ msg }) => msg === 'login successful');
  const explained = await run('explain', broker.file, '--app', 'fleet', '--user', MIRA.email, '--json');
  const traced = await run('trace', broker.file, reference);
  expect(JSON.parse(explained.stdout).claims).toEqual({
    nameID: { format: answer.one('NameID').Format, value: answer.nameId },
    authnContextClassRef: answer.authnContext,
    attributes: answer.attributes,
  });
  for (const told of ['SAML request accepted', 'fleet.example.com', ACS_URL, ROLES, 'blue']) {
    expect(traced.stdout).toContain(told);
  }
  expect(traced.stdout).not.toContain(answer.sessionIndex);
});
