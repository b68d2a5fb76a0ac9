import { decodeJwt } from 'jose';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { exchange, pass } from '../oidc/support.ts';
import { client } from '../support/app.ts';
import { Browser } from '../support/browser.ts';
import { newcomer, OFFLINE, onDisk, run, startWithIdp } from '../support/users.ts';

let broker;
let person;

beforeAll(async () => {
  broker = await startWithIdp(({ folder }) => ({
    storage: onDisk(folder),
    sessions: {},
    staticClients: [client({ roleAttributes: { global: 'role' } })],
  }));
});

beforeEach(() => {
  person = newcomer({ name: 'Pat' });
  broker.idp.amend = {};
});

const as = (role) => ({ ...person, role, groups: [role] });
const signIn = (role, options) => broker.signIn(as(role), options);

async function stored() {
  const { json } = await run('users', 'show', broker.file, person.sub, '--json');
  return { role: json.attributeRoles.app.global, groups: json.groups };
}

// Each is begun as an admin, and returns its last step.
const OLDER = {
  async 'an exchanged token'() {
    const token = await broker.idp.sign(as('admin'));
    return () => exchange(broker.app, token);
  },
  async 'a session in another browser'() {
    const browser = new Browser();
    await signIn('admin', { browser });
    return () => broker.app.signIn({ prompt: 'none' }, browser);
  },
  async 'an approval page'() {
    const browser = new Browser();
    const { page } = await signIn('admin', { browser, prompt: 'consent' });
    return async () => broker.app.finish(await browser.submit(page, { approval: 'approve' }));
  },
  async 'a refresh that brings no ID token and no role'() {
    const { refresh } = await signIn('admin', { scope: OFFLINE });
    return () => {
      broker.idp.amend['/token'] = () => ({ id_token: undefined });
      broker.idp.amend['/userinfo'] = () => ({ role: undefined });
      return refresh();
    };
  },
};

test.each(Object.keys(OLDER))(
  '%s from before a demotion neither gives nor stores the old role',
  async (way) => {
    const lastStep = await OLDER[way]();
    pass(5000);
    await signIn('viewer');
    pass(5000);
    const { body, tokens = body } = await lastStep();
    expect(decodeJwt(tokens.access_token).roles).toEqual(['viewer']);
    expect(await stored()).toEqual({ role: 'viewer', groups: ['viewer'] });
  },
);

test('an exchanged token from after a login replaces its role', async () => {
  await signIn('admin');
  pass(5000);
  expect((await exchange(broker.app, await broker.idp.sign(as('viewer')))).status).toBe(200);
  expect(await stored()).toEqual({ role: 'viewer', groups: ['viewer'] });
});

test('a refresh that only confirms the role still outdates an earlier token', async () => {
  const { refresh } = await signIn('viewer', { scope: OFFLINE });
  pass(5000);
  const token = await broker.idp.sign(as('admin'));
  pass(5000);
  await refresh();
  await exchange(broker.app, token);
  expect((await stored()).role).toBe('viewer');
});

test('a demotion that only userinfo tells of reaches the token of an older login', async () => {
  const { refresh } = await signIn('admin', { scope: OFFLINE });
  pass(5000);
  await signIn('admin');
  broker.idp.users.set(person.sub, { ...as('viewer'), name: undefined });
  broker.idp.amend['/token'] = () => ({ id_token: undefined });
  expect((await refresh()).claims.roles).toEqual(['viewer']);
});

test('a fast clock at the provider makes no old token newer than a login, and no new one older', async () => {
  const dated = (role) => ({ ...as(role), iat: Math.floor(Date.now() / 1000) + 120 });
  pass(0);
  const old = await broker.idp.sign(dated('admin'));
  pass(3000);
  await broker.signIn(dated('viewer'));
  pass(3000);
  expect(decodeJwt((await exchange(broker.app, old)).body.access_token).roles).toEqual(['viewer']);
  expect((await stored()).role).toBe('viewer');
  await exchange(broker.app, await broker.idp.sign(dated('owner')));
  expect((await stored()).role).toBe('owner');
});
