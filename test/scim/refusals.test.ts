import { beforeAll, describe, expect, test } from 'vitest';
import { scim, scimClient } from '../support/scim-client.ts';
import { newcomer, onDisk, startWithIdp } from '../support/users.ts';

const OTHER_TOKEN = 'the-token-of-another-connector';

let broker;
let idp;

beforeAll(async () => {
  broker = await startWithIdp(({ connector, folder }) => ({
    storage: onDisk(folder),
    connectors: [
      connector({ scim }),
      connector({ id: 'other', scim: { token: OTHER_TOKEN } }),
      connector({ id: 'plain' }),
    ],
  }));
  idp = scimClient(broker.issuer);
});

const someone = (more) => idp.createUser(newcomer().email, more);

describe('refusals', () => {
  test.each([
    ['no token', 'corp', ''],
    ['a wrong token', 'corp', 'wrong'],
    ["another connector's token", 'corp', OTHER_TOKEN],
    ['a connector without scim', 'plain', scim.token],
    ['an unknown connector', 'nowhere', scim.token],
  ])('%s gets 401', async (_, connector, token) => {
    const { status, headers, body } = await scimClient(broker.issuer, connector, token).send('GET', '/Users');
    expect([status, headers.get('www-authenticate'), body.Resources]).toEqual([401, 'Bearer', undefined]);
    expect(JSON.stringify(broker.logs)).not.toContain(OTHER_TOKEN);
  });

  test('of ten requests at once for one name, one wins, and no rename takes it', async () => {
    const replies = await Promise.all(
      Array.from({ length: 10 }, () => idp.send('POST', '/Users', { userName: 'twin' })),
    );
    expect(replies.filter(({ status }) => status === 201)).toHaveLength(1);
    const renamed = await idp.patch(await someone(), { op: 'replace', path: 'userName', value: 'TWIN' });
    expect(renamed.body).toMatchObject({ status: '409', scimType: 'uniqueness' });
    await idp.createGroup('Twins');
    expect((await idp.send('POST', '/Groups', { displayName: 'twins' })).status).toBe(409);
  });

  test('changes to many groups at once lose none', async () => {
    const user = await someone();
    await Promise.all(Array.from({ length: 10 }, (_, index) => idp.createGroup(`Parallel ${index}`, [user])));
    expect((await idp.get(user.path)).groups).toHaveLength(10);
  });

  test.each([
    [{ op: 'replace', path: 'active', value: 'maybe' }, 'invalidValue'],
    [{ op: 'remove', path: 'userName' }, 'invalidValue'],
    [{ op: 'replace', path: 'title' }, 'invalidValue'],
    [{ op: 'add', path: 'title', value: 'x'.repeat(40_000) }, 'invalidValue'],
    [{ op: 'move', path: 'title', value: 'x' }, 'invalidSyntax'],
    [{ op: 'remove' }, 'noTarget'],
    [{ op: 'add', path: '__proto__.admin', value: true }, 'invalidPath'],
    [{ op: 'replace', path: 'active.value', value: false }, 'invalidPath'],
    [{ op: 'replace', path: 'title[value eq "a"]', value: 'b' }, 'invalidPath'],
    [{ op: 'remove', path: 'email[type eq "work"]' }, 'invalidPath'],
    [{ op: 'remove', path: 'emails[kind eq "work"]' }, 'invalidFilter'],
    [{ op: 'replace', path: 'externalId', value: ['a', 'b'] }, 'invalidValue'],
  ])('a bad operation (%#) undoes the good one before it', async (operation, scimType) => {
    const user = await someone();
    const { body } = await idp.patch(user, { op: 'add', path: 'nickName', value: 'Kit' }, operation);
    expect(body).toMatchObject({ status: '400', scimType });
    expect(await idp.get(user.path)).not.toHaveProperty('nickName');
  });

  test.each([
    [100, undefined],
    [101, 'invalidPath'],
  ])('a path that selects %i items: %s', async (length, scimType) => {
    const user = await someone({ ims: Array.from({ length }, (_, at) => ({ value: `im${at}` })) });
    const { status, body } = await idp.patch(user, { op: 'add', path: 'ims.type', value: 'xmpp' });
    expect([status, body.scimType]).toEqual([scimType ? 400 : 200, scimType]);
  });

  test.each([
    ['not JSON', '{"userName":', 400],
    ['not UTF-8', Buffer.from('{"userName":"é"}', 'latin1'), 400],
    ['a list', '[]', 400],
    ['without userName', '{}', 400],
    ['nested too deep', `{"userName":"deep","x":${'['.repeat(50)}${']'.repeat(50)}}`, 400],
    ['led by a BOM', '\ufeff{"username":"bom"}', 201],
  ])('a body that is %s', async (_, body, status) => {
    expect((await idp.send('POST', '/Users', body)).status).toBe(status);
  });

  test('other endpoints and methods', async () => {
    expect((await idp.send('POST', '/Bulk', {})).status).toBe(404);
    expect((await idp.send('DELETE', '/Users')).status).toBe(405);
    expect((await idp.send('PUT', '/Schemas', {})).status).toBe(405);
  });
});
