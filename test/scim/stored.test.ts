import { beforeAll, expect, test } from 'vitest';
import { configSchema } from '../../src/service/config/schema.ts';
import { openStore } from '../../src/store/open.ts';
import { createLogger } from '../../src/telemetry/logger.ts';
import { keyOf, tags, userTables } from '../../src/directory/tables.ts';
import { startSamlIdp } from '../support/saml-idp.ts';
import { scim, scimClient } from '../support/scim-client.ts';
import { schemaChecker } from './schemas.ts';
import { newcomer, OFFLINE, onDisk, startWithIdp } from '../support/users.ts';

const ENTERPRISE = 'urn:ietf:params:scim:schemas:extension:enterprise:2.0:User';

let broker;
let samlIdp;
let okta;

beforeAll(async () => {
  samlIdp = await startSamlIdp();
  broker = await startWithIdp(({ callback, folder }) => ({
    storage: onDisk(folder),
    connectors: [samlIdp.connector(callback, { scim })],
  }));
  okta = scimClient(broker.issuer, 'okta');
});

async function inStore(change) {
  const log = createLogger({ level: 'error', format: 'text', excludeFields: [] }, process.stderr);
  const store = await openStore(configSchema.shape.storage.parse(onDisk(broker.folder)), { log, env: {} });
  await change(store);
  await store.flush();
  await store.close();
}

/** Gives a user's row a form that release 0.1.0 wrote. */
const rewrite = ({ id }, fields) =>
  inStore((store) => userTables(store).scimUsers.update(keyOf('okta', id), (row) => ({ ...row, ...fields })));

test('a profile that was stored as it was sent is served, found and changed as /Schemas says', async () => {
  const faultsOf = await schemaChecker(okta, 'User');
  const user = await okta.createUser(newcomer().email, { active: false });
  const profile = {
    [ENTERPRISE]: { manager: 'boss' },
    Roles: [{ primary: 'True', value: 'a' }],
    title: null,
    'urn:ietf:params:scim:schemas:extension:enterprise:2.0': {},
    'urn:ietf:params:scim:schemas:core:2.0:User': { active: true, password: 'secret' },
  };
  await rewrite(user, { profile });
  const { Resources } = await okta.get('/Users', {
    filter: `id eq "${user.id}" and manager.value eq "boss"`,
  });
  const patched = await okta.patch(user, { op: 'Add', path: 'nickName', value: 'Kit' });
  for (const reply of [Resources[0], patched.body]) {
    expect(faultsOf(reply)).toEqual([]);
    expect(reply).toMatchObject({
      active: false,
      roles: [{ primary: true, value: 'a' }],
      [ENTERPRISE]: { manager: { value: 'boss' } },
    });
  }
});

test.each([
  ['the user', (user) => okta.patch(user, { op: 'replace', path: 'title', value: 'Cook' })],
  ['another group', (user) => okta.createGroup('Other', [user])],
])('a removal that was stored without a time is not moved by a push of %s', async (name, push) => {
  const { email } = newcomer();
  const user = await okta.createUser(email);
  const group = await okta.createGroup(name, [user]);
  samlIdp.user = { nameId: email, attributes: { groups: [name, 'Staff'] } };
  const signIn = () => broker.signIn(undefined, { via: 'okta', scope: OFFLINE });
  const before = await signIn();
  await okta.patch(group, { op: 'remove', path: 'members' });
  await rewrite(user, { removedAt: undefined });
  const after = await signIn();
  const holders = async () =>
    [await before.refresh(), await after.refresh()].map(({ claims }) => claims.groups.includes(name));
  expect(await holders()).toEqual([false, true]);
  await push(user);
  expect(await holders()).toEqual([false, true]);
});

test('guests who were stored without their own address in the index are matched from the next start', async () => {
  const guest = (name, more) => okta.createUser(`${name}_partner.example#EXT#@tenant.onmicrosoft.com`, more);
  const guests = [await guest('here'), await guest('left', { active: false }), await guest('gone')];
  await okta.createGroup('Guests', guests);
  await okta.send('DELETE', guests[2].path);
  await inStore(async (store) => {
    await store.take('scim_indexed', 'guests');
    for (const { id, userName } of guests) {
      const { key, value } = await store.get('scim_users', keyOf('okta', id));
      await store.put('scim_users', key, value, { tags: [tags.about('okta', userName)] });
    }
  });
  await broker.restart();
  const outcomes = [];
  for (const name of ['here', 'left', 'gone']) {
    samlIdp.user = { nameId: `${name}@partner.example`, attributes: { groups: ['Staff'] } };
    const { claims, cause } = await broker.signIn(undefined, { via: 'okta', scope: OFFLINE });
    outcomes.push(claims?.groups ?? cause);
  }
  expect(outcomes).toEqual([['Staff', 'Guests'], 'user_disabled', 'user_disabled']);
});
