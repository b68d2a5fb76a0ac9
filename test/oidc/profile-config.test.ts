import { beforeAll, expect, test } from 'vitest';
import { client, REDIRECT_URI } from '../support/app.ts';
import { Browser } from '../support/browser.ts';
import { check } from '../support/config-check.ts';
import { account } from '../support/local-accounts.ts';
import { MIRA } from '../support/oidc-idp.ts';
import {
  ALL_GRANTS,
  answerTo,
  DEVICE_GRANT,
  discoveryOf,
  EVERYTHING,
  exchange,
  EXCHANGE_GRANT,
  getJson,
  OFFLINE,
  passwordGrant,
  startDevice,
  startWithIdp,
} from './support.ts';

// The checks of the OpenID Foundation's Config provider profile, and that discovery tells the truth.

const CORP = { connector_id: 'corp' };
const RESPONSE_TYPES = [
  'code',
  'code id_token',
  'code id_token token',
  'code token',
  'id_token',
  'id_token token',
  'none',
  'token',
];

let broker;
let app;

beforeAll(async () => {
  const roleAssignments = [
    { groupName: 'any', roleName: 'viewer' },
    { groupName: 'any', roleId: '1' },
  ];
  broker = await startWithIdp({
    signer: undefined,
    enablePasswordDB: true,
    staticPasswords: [account('ada')],
    staticClients: [client({ redirectURIs: [REDIRECT_URI, '/device/callback'], roleAssignments })],
  });
  app = broker.app;
});

test('the document has what OpenID Connect Discovery requires', async () => {
  const reply = await fetch(`${broker.issuer}/.well-known/openid-configuration`);
  expect([reply.status, reply.headers.get('content-type')]).toEqual([
    200,
    expect.stringMatching(/^application\/json/),
  ]);
  const document = await reply.json();
  expect(document).toMatchObject({
    issuer: broker.issuer,
    authorization_endpoint: `${broker.issuer}/auth`,
    token_endpoint: `${broker.issuer}/token`,
    userinfo_endpoint: `${broker.issuer}/userinfo`,
    jwks_uri: `${broker.issuer}/keys`,
    response_types_supported: ['code'],
    grant_types_supported: ['authorization_code', 'refresh_token', DEVICE_GRANT, EXCHANGE_GRANT],
    subject_types_supported: ['public'],
    id_token_signing_alg_values_supported: ['RS256'],
    code_challenge_methods_supported: ['S256'],
    token_endpoint_auth_methods_supported: ['client_secret_basic', 'client_secret_post', 'none'],
    request_uri_parameter_supported: false,
  });
  for (const value of Object.values(document)) expect([null, '', []]).not.toContainEqual(value);
});

test('the key set has only public keys of 2048 bits', async () => {
  const { keys } = await getJson(`${broker.issuer}/keys`);
  expect(keys).toEqual([
    {
      kty: 'RSA',
      use: 'sig',
      alg: 'RS256',
      kid: expect.any(String),
      e: 'AQAB',
      n: expect.stringMatching(/^[\w-]{342}$/),
    },
  ]);
});

test('every advertised scope is granted, and every claim that they bring is advertised', async () => {
  await broker.changeForTest({ sessions: {} });
  const { scopes_supported, claims_supported } = await discoveryOf(broker);
  const scope = [...scopes_supported, 'audience:server:client_id:app'].join(' ');
  const { tokens, claims } = await app.signIn({ ...CORP, scope, nonce: 'n' });
  expect(tokens.scope).toBe(scope);
  expect(new Set([...Object.keys(claims), 'team_roles'])).toEqual(new Set(claims_supported));
});

const answer = (response_type, params = {}) =>
  answerTo(app, { ...CORP, response_type, nonce: 'n', ...params });

const GRANTS = {
  authorization_code: async () => app.redeem((await answer('code')).code),
  client_credentials: () => app.post('/token', { grant_type: 'client_credentials' }),
  implicit: async () => ({ status: (await answer('id_token')).id_token && 200 }),
  password: () => passwordGrant(app, 'ada@example.com'),
  refresh_token: async () => app.refresh((await app.signIn({ ...CORP, ...OFFLINE })).tokens?.refresh_token),
  async [DEVICE_GRANT]() {
    const device = await startDevice(app);
    const browser = new Browser();
    if (device.user_code) await browser.click(await device.enter(device.user_code, browser), 'Corp');
    return device.poll();
  },
  [EXCHANGE_GRANT]: async () => exchange(app, await broker.idp.sign(MIRA)),
};

async function those(names, works) {
  const results = await Promise.all(names.map(works));
  return names.filter((_name, index) => results[index]);
}

test.each([
  ['the defaults', {}],
  ['everything, with sessions', { ...EVERYTHING, sessions: {} }],
  ['codes alone', { ...EVERYTHING, grantTypes: ['authorization_code'] }],
  ['ID tokens alone', { responseTypes: ['id_token'], grantTypes: ['implicit'] }],
  ['code and id_token', { responseTypes: ['code', 'id_token'] }],
  ['machines alone', { grantTypes: ['client_credentials'] }],
])('with %s, discovery advertises exactly what works', async (_name, { sessions, ...oauth2 }) => {
  await broker.changeForTest({ oauth2: { skipApprovalScreen: true, ...oauth2 }, sessions });
  const document = await discoveryOf(broker);
  expect(await those(RESPONSE_TYPES, async (type) => !(await answer(type)).error)).toEqual(
    document.response_types_supported,
  );
  expect(await those(ALL_GRANTS, async (type) => (await GRANTS[type]()).status === 200)).toEqual(
    document.grant_types_supported,
  );

  const advertised = Object.keys(document)
    .filter((name) => name.endsWith('_endpoint'))
    .map((name) => document[name]);
  const paths = [
    'auth',
    'token',
    'userinfo',
    'device/code',
    'token/introspect',
    'token/revocation',
    'request',
    'logout',
  ];
  const served = await those(
    paths.map((path) => `${broker.issuer}/${path}`),
    async (url) => (await fetch(url, { method: 'POST' })).status !== 404,
  );
  expect(served).toEqual(advertised);
});

test.each([
  [['code', 'id_token token'], ['code'], 'add an entry id_token and an entry token'],
  [['code', 'code id_token'], ['code'], 'add an entry id_token'],
  [['code', 'code id_token token'], ['code'], 'add an entry id_token and an entry token'],
  [['token', 'id_token token'], [], 'add an entry id_token'],
  [['id_token', 'code token'], ['id_token'], 'add an entry code and an entry token'],
  [['id_token', 'id_token token', 'token'], ['id_token', 'id_token token'], 'remove it'],
])('as in Dex, the responseTypes %j allow only %j', async (responseTypes, allowed, fix) => {
  expect(check({ oauth2: { responseTypes } }).findings).toMatchObject([
    { severity: 'warning', key: 'oauth2.responseTypes[1]', message: expect.stringContaining(fix) },
  ]);
  await broker.changeForTest({ oauth2: { skipApprovalScreen: true, responseTypes } });
  expect(await those(RESPONSE_TYPES, async (type) => !(await answer(type)).error)).toEqual(allowed);
});

test('as in Dex, the words of an entry of responseTypes have one order', () => {
  expect(check({ oauth2: { responseTypes: ['token id_token'] } }).errors).toEqual([
    expect.stringContaining('"token id_token" is not supported'),
  ]);
});
