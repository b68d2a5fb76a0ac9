import { decodeJwt } from 'jose';
import { beforeAll, describe, expect, test } from 'vitest';
import { client } from '../support/app.ts';
import { Browser } from '../support/browser.ts';
import { startHttpServer } from '../support/http-server.ts';
import { startSamlIdp } from '../support/saml-idp.ts';
import { scim, scimClient } from '../support/scim-client.ts';
import { newcomer, OFFLINE, startWithIdp } from '../support/users.ts';

const DEACTIVATE = { op: 'Replace', path: 'active', value: 'False' };
const ACTIVATE = { op: 'Replace', path: 'active', value: 'True' };

let broker;
let samlIdp;
let corp;
let closed;
let okta;
const loggedOut = [];

beforeAll(async () => {
  samlIdp = await startSamlIdp();
  const app = await startHttpServer(({ form }) => {
    loggedOut.push(decodeJwt(form.get('logout_token')).sub);
    return { status: 200 };
  });
  broker = await startWithIdp(({ connector, callback }) => ({
    sessions: {},
    connectors: [
      connector({ scim }),
      connector({ id: 'closed', scim, jitProvisioning: false, emailDomains: ['example.com'] }),
      samlIdp.connector(callback, { scim }),
    ],
    staticClients: [
      client({ backchannelLogoutURI: `${app.origin}/logout` }),
      client({ id: 'admin', roleAssignments: [{ groupName: 'Admins', roleName: 'admin' }] }),
    ],
  }));
  [corp, closed, okta] = ['corp', 'closed', 'okta'].map((id) => scimClient(broker.issuer, id));
});

const outcome = async (user, via) => (await broker.signIn(user, { via })).outcome;

function signInBySaml(nameId, groups = [], options = {}) {
  samlIdp.user = { nameId, attributes: { groups } };
  return broker.signIn(undefined, { via: 'okta', scope: OFFLINE, ...options });
}

describe('leaving', () => {
  test.each([
    ['PATCH', (user) => okta.patch(user, DEACTIVATE)],
    ['PUT', (user) => okta.send('PUT', user.path, { ...user, active: false })],
    ['DELETE', (user) => okta.send('DELETE', user.path)],
  ])("a %s ends a SAML user's tokens and session, tells the app, and blocks login", async (_, leave) => {
    const { email } = newcomer();
    const user = await okta.createUser(email.toUpperCase());
    const browser = new Browser();
    const login = await signInBySaml(email, [], { browser });
    const bystander = await signInBySaml(newcomer().email);
    const silently = () => broker.app.signIn({ prompt: 'none' }, browser);
    expect((await silently()).claims.sub).toBe(login.claims.sub);

    await leave(user);
    expect(loggedOut).toContain(login.claims.sub);
    expect((await broker.app.userinfo(login.tokens.access_token)).status).toBe(401);
    expect((await login.refresh()).body.error).toBe('invalid_grant');
    expect((await silently()).page.url.searchParams.get('error')).toBe('login_required');
    expect((await signInBySaml(email)).cause).toBe('user_disabled');
    expect((await bystander.refresh()).status).toBe(200);
  });

  test('reactivating allows a new login, and revives no token', async () => {
    const person = newcomer();
    const login = await broker.signIn(person, { scope: OFFLINE });
    const user = await corp.createUser('someone', { externalId: person.sub, active: false });
    await corp.send('PUT', user.path, { userName: 'someone', externalId: person.sub });
    expect(await outcome(person)).toBe('user_disabled');
    await corp.patch(user, ACTIVATE);
    expect((await login.refresh()).body.error).toBe('invalid_grant');
    expect(await outcome(person)).toBe('admitted');
  });

  test('someone deleted before their first login stays out until they are pushed again', async () => {
    const person = newcomer();
    await corp.send('DELETE', (await corp.createUser(person.email)).path);
    expect(await outcome(person)).toBe('user_disabled');
    await corp.createUser(person.email);
    expect(await outcome(person)).toBe('admitted');
  });

  test('a rename in the same request, as Entra makes on deletion, still reaches the person', async () => {
    const person = newcomer();
    const user = await corp.createUser(person.email);
    const login = await broker.signIn(person, { scope: OFFLINE });
    await corp.patch(user, { op: 'Replace', path: 'userName', value: `0a1b${person.email}` }, DEACTIVATE);
    expect(loggedOut).toContain(login.claims.sub);
    expect(await outcome(person)).toBe('user_disabled');
  });

  test('when the NameID follows a rename, deactivation ends the tokens of both names', async () => {
    const [before, after] = [newcomer().email, newcomer().email];
    const user = await okta.createUser(before);
    const first = await signInBySaml(before);
    await okta.patch(user, { op: 'replace', path: 'userName', value: after });
    const second = await signInBySaml(after);
    await okta.patch(user, DEACTIVATE);
    for (const login of [first, second]) expect((await login.refresh()).body.error).toBe('invalid_grant');
  });

  test('the same id at another connector is someone else', async () => {
    const person = newcomer();
    await closed.createUser(person.sub, { active: false });
    expect(await outcome(person, 'closed')).toBe('user_disabled');
    expect(await outcome(person, 'corp')).toBe('admitted');
  });
});

describe('whom a pushed user admits without jitProvisioning', () => {
  test.each([
    ['userName is the upstream id', ({ sub }) => [sub], {}, 'admitted'],
    ['externalId is the upstream id', ({ sub }) => [`x${sub}`, { externalId: sub }], {}, 'admitted'],
    ['userName is the verified email', ({ email }) => [email.toUpperCase()], {}, 'admitted'],
    ['the id differs in case', ({ sub }) => [sub.toUpperCase()], {}, 'not_provisioned'],
    ['the email is not verified', ({ email }) => [email], { email_verified: undefined }, 'not_provisioned'],
    [
      'the email is outside emailDomains',
      ({ email }) => [email],
      { email: 'a@other.example' },
      'not_provisioned',
    ],
    [
      'only emails has the address',
      ({ sub, email }) => [`x${sub}`, { emails: [{ value: email }] }],
      {},
      'not_provisioned',
    ],
  ])('%s', async (_, pushed, claims, expected) => {
    const person = newcomer(claims);
    await closed.createUser(...pushed(person));
    expect(await outcome(person, 'closed')).toBe(expected);
  });

  test('an email binds once: its owner may change it, and its next holder gets nothing', async () => {
    const person = newcomer();
    await closed.createUser(person.email);
    expect(await outcome(person, 'closed')).toBe('admitted');
    expect(await outcome({ ...person, email: 'moved@example.com' }, 'closed')).toBe('admitted');
    expect(await outcome(newcomer({ email: person.email }), 'closed')).toBe('not_provisioned');
  });

  test('an email that two people share gives neither a group, and a deactivation stops both', async () => {
    const one = newcomer();
    const people = [one, newcomer({ email: one.email })];
    for (const person of people) await broker.signIn(person);
    const user = await corp.createUser(one.email);
    await corp.createGroup('Shared', [user]);
    for (const person of people) expect((await broker.signIn(person)).claims).not.toHaveProperty('groups');
    await corp.patch(user, DEACTIVATE);
    for (const person of people) expect(await outcome(person)).toBe('user_disabled');
  });
});

describe('pushed groups', () => {
  const groupsAtRefresh = async (login) => (await login.refresh()).claims.groups;

  test('count at the next token of a SAML login, also against what the assertion said', async () => {
    const { email } = newcomer();
    const user = await okta.createUser(email);
    const login = await signInBySaml(email, ['Staff']);
    const admins = await okta.createGroup('Admins', [user]);
    expect(await groupsAtRefresh(login)).toEqual(['Staff', 'Admins']);

    const asAdmin = await signInBySaml(email, ['Admins'], { app: 'admin' });
    expect(asAdmin.claims.roles).toEqual(['admin']);
    await okta.patch(admins, { op: 'remove', path: `members[value eq "${user.id}"]` });
    expect((await asAdmin.refresh()).body.error).toBe('invalid_grant');
    expect(broker.logs.findLast(({ cause }) => cause).detail).toContain('SCIM took the user out of "Admins"');
    expect(await groupsAtRefresh(login)).toEqual(['Staff']);
  });

  test('a renamed or deleted group leaves older logins, and the IdP may assert its name again', async () => {
    const { email } = newcomer();
    const group = await okta.createGroup('Old', [await okta.createUser(email)]);
    const login = await signInBySaml(email, ['Old', 'Staff']);
    await okta.patch(group, { op: 'replace', path: 'displayName', value: 'New' });
    expect(await groupsAtRefresh(login)).toEqual(['Staff', 'New']);
    await okta.send('DELETE', group.path);
    expect(await groupsAtRefresh(login)).toEqual(['Staff']);
    expect((await signInBySaml(email, ['New'])).claims.groups).toEqual(['New']);
  });

  test('a removal also takes the object id by which Entra asserts the group', async () => {
    const { email } = newcomer();
    const user = await okta.createUser(email);
    const group = await okta.createGroup('By id', [user], { externalId: 'object-id' });
    const login = await signInBySaml(email, ['object-id', 'Staff']);
    expect(login.claims.groups).toEqual(['object-id', 'Staff', 'By id']);
    await okta.patch(group, { op: 'Remove', path: 'members', value: [{ value: user.id }] });
    expect(await groupsAtRefresh(login)).toEqual(['Staff']);
  });

  test('the later word wins: a login after a removal keeps the group, until it is removed again', async () => {
    const { email } = newcomer();
    const user = await okta.createUser(email);
    const group = await okta.createGroup('Parent', [user], { externalId: 'parent-id' });
    const remove = () => okta.patch(group, { op: 'Remove', path: 'members', value: [{ value: user.id }] });
    const asserted = ['Parent', 'parent-id', 'Staff'];
    const browser = new Browser();
    const before = await signInBySaml(email, asserted, { browser });
    await remove();
    const bySession = await broker.app.signIn({ prompt: 'none', scope: OFFLINE }, browser);
    expect(bySession.claims.groups).toEqual(['Staff']);

    const after = await signInBySaml(email, asserted);
    expect(after.claims.groups).toEqual(asserted);
    await okta.patch(user, { op: 'replace', path: 'title', value: 'Cook' });
    await okta.createGroup('Other', [user]);
    expect(await groupsAtRefresh(after)).toEqual([...asserted, 'Other']);
    expect(await groupsAtRefresh(before)).toEqual(['Staff', 'Other']);

    await remove();
    expect(await groupsAtRefresh(after)).toEqual(['Staff', 'Other']);
  });

  test('an OIDC refresh that lists the group after its removal keeps it', async () => {
    const person = newcomer({ groups: ['Nested'] });
    const group = await corp.createGroup('Nested', [await corp.createUser(person.email)]);
    const login = await broker.signIn(person, { scope: OFFLINE });
    await corp.patch(group, { op: 'remove', path: 'members' });
    expect(await groupsAtRefresh(login)).toEqual(['Nested']);
  });

  test('a pushed membership outlasts a later login that does not list it', async () => {
    const { email } = newcomer();
    await okta.createGroup('Contractors', [await okta.createUser(email)]);
    expect((await signInBySaml(email, ['Staff'])).claims.groups).toEqual(['Staff', 'Contractors']);
  });
});
