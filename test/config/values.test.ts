import { describe, expect, test } from 'vitest';
import { loadConfig } from '../../src/service/config/load.ts';
import { keyRules } from '../../src/service/config/schema.ts';
import { parseValue } from '../../src/config/parse-value.ts';
import { connectorSchema } from '../../src/catalog/connector-config.ts';
import { check, configFile, oidcConnector, saved } from '../support/config-check.ts';

const HASH = '$2a$10$AB3.Fq7lXo0rP1sT9uVwYeZ2c4D6f8H0jK1mN3pQ5rS7tU9vW1xYa';
const env = { HOST: 'sso.example.com', lower: 'low', EMPTY: '', ODD: '$HOST: [#x' };
const load = (given, variables = env) => loadConfig(configFile(given), variables).config;
const client = (keys) => ({ staticClients: [{ id: 'app', name: 'App', secret: 's', ...keys }] });

describe('variables', () => {
  test.each([
    ['$HOST', 'sso.example.com'],
    ['a${lower}b$lower', 'alowblow'],
    ['pa$$word', 'pa$word'],
    ['^(a$|b)$', '^(a$|b)$'],
    ['$ODD', '$HOST: [#x'],
  ])("in a connector's config, %s is %s", (written, value) => {
    expect(
      load({ connectors: [oidcConnector({ clientSecret: written })] }).connectors[0].config.clientSecret,
    ).toBe(value);
  });

  test.each([
    ['$HOST', 'sso.example.com'],
    ['$lower', 'low'],
    ['x-${HOST}', 'x-sso.example.com'],
    ['$$HOST', '$HOST'],
    ...['pa$$word', 'a-$HOST', 'k9$ABC', '$k3Jd9x', 'x${a1}y', 'end$'].map((text) => [text, text]),
  ])("in a client's secret, %s is %s", (written, value) => {
    expect(load(client({ secret: written })).staticClients[0].secret).toBe(value);
  });

  test.each([
    ['at $HOST.', 'at sso.example.com.'],
    ['a${lower}${EMPTY}', 'alow'],
    ['$$HOST $${HOST}', '$HOST ${HOST}'],
    ...['R$D', 'US$ 5', '$$$', 'a $word'].map((text) => [text, text]),
  ])('in other text, %s is %s', (written, value) => {
    expect(load(client({ name: written })).staticClients[0].name).toBe(value);
  });

  test('a bcrypt hash is the same in place, in a variable and in a file', () => {
    const forms = [{ hash: HASH }, { hash: '$H' }, { hashFromEnv: 'H' }, { hashFile: saved(`${HASH}\r\n`) }];
    const staticPasswords = forms.map((form, index) => ({ email: `${index}@example.com`, ...form }));
    const config = load({ enablePasswordDB: true, staticPasswords }, { H: HASH });
    expect(config.staticPasswords.map(({ hash }) => hash)).toEqual(forms.map(() => HASH));
  });

  test('an anchored pattern in CEL is left alone', () => {
    expect(check(client({ claims: { staff: 'user.email.matches("^a$|@example[.]com$")' } })).lines).toEqual(
      [],
    );
  });

  test('switches and numbers can come from variables', () => {
    const keys = {
      oauth2: { skipApprovalScreen: '$A' },
      web: { http: '127.0.0.1:$B', rateLimit: { api: '$B' } },
    };
    expect(load(keys, { A: 'TRUE', B: '80' })).toMatchObject({
      oauth2: { skipApprovalScreen: true },
      web: { http: { port: 80 }, rateLimit: { api: 80 } },
    });
  });

  test('idEnv and secretEnv name variables', () => {
    const config = load(client({ id: '', secret: undefined, idEnv: 'lower', secretEnv: 'ODD' }));
    expect(config.staticClients[0]).toMatchObject({ id: 'low', secret: env.ODD });
  });

  test.each([
    [{ storage: { type: 'memory', encryptionKey: '$EMPTY' } }, 'the variable EMPTY is empty'],
    [client({ name: '${HOST:-x}' }), 'a variable takes no default'],
    [{ connectors: [oidcConnector({ clientID: '$constructor' })] }, 'the variable constructor is not set'],
    [
      client({ secret: undefined, secretEnv: '$HOST' }),
      'secretEnv takes the name of a variable; remove the $',
    ],
    [client({ secret: undefined, secretFile: saved('\n') }), 'is empty; put the secret in it'],
  ])('%j is refused', (keys, message) => {
    expect(check(keys, env).errors).toEqual([expect.stringContaining(message)]);
  });

  test('without secrets, policy can still be read, and other variables stay required', () => {
    const keys = {
      ...client({ secret: '$A' }),
      enablePasswordDB: true,
      staticPasswords: [{ email: 'a@example.com', hashFile: '/nowhere' }],
    };
    const { config } = loadConfig(configFile(keys), {}, { withoutSecrets: true });
    expect(config).toMatchObject({ expiry: { idTokens: 86_400_000 }, staticPasswords: [{ groups: [] }] });
    expect(() => loadConfig(configFile(client({ name: '$A' })), {}, { withoutSecrets: true })).toThrow(
      'A is not set',
    );
  });
});

describe("Dex's switches", () => {
  test('DEX_EXPAND_ENV=false keeps every $', () => {
    const config = load(
      { connectors: [oidcConnector({ clientSecret: '$HOST$$' })] },
      { ...env, DEX_EXPAND_ENV: 'false' },
    );
    expect(config.connectors[0].config.clientSecret).toBe('$HOST$$');
  });

  test('sessions and client credentials can be turned on', () => {
    const on = load({}, { DEX_SESSIONS_ENABLED: 't', DEX_CLIENT_CREDENTIAL_GRANT_ENABLED_BY_DEFAULT: '1' });
    expect(on).toMatchObject({
      sessions: { cookieName: 'dex_session' },
      oauth2: { grantTypes: expect.arrayContaining(['client_credentials', 'authorization_code']) },
    });
    expect(load({}).sessions).toBeUndefined();
    expect(load({}).oauth2.grantTypes).not.toContain('client_credentials');
  });

  test.each([{ DEX_FRONTEND_DIR: '/srv/web' }, { DEX_CONTINUE_ON_CONNECTOR_FAILURE: 'false' }])(
    '%j draws a warning',
    (variables) => {
      expect(check({}, variables).lines).toEqual([
        expect.stringContaining(`warning: ${Object.keys(variables)[0]}`),
      ]);
    },
  );
});

test('ids and secrets keep their digits, and words that YAML 1.1 would convert stay words', () => {
  const [read] = load(`staticClients:
  - { id: 007, name: no, secret: 12345678901234567890.10, labels: { a: 1e3, b: 0x1F, c: 2024-01-01 } }`).staticClients;
  expect(read).toMatchObject({
    id: '007',
    name: 'no',
    secret: '12345678901234567890.10',
    labels: { a: '1e3', b: '0x1F', c: '2024-01-01' },
  });
});

test('empty text and null mean "not set", as in Go', () => {
  const blank = check({
    storage: { type: 'sqlite3', config: { file: '' } },
    grpc: { addr: '', tlsCert: '', tlsKey: null, tlsMinVersion: '' },
    telemetry: null,
    expiry: { idTokens: '' },
    logger: { level: '' },
    staticClients: null,
    oauth2: { responseTypes: [], grantTypes: [] },
  });
  expect(blank.lines).toEqual([]);
  expect(blank.printed).toEqual(check({}).printed);
});

test('empty text keeps a meaning that a key gives it, and so does null', () => {
  const config = load({
    connectors: [oidcConnector({ promptType: '' })],
    ...client({ roleAssignments: [{ groupName: 'any', roleId: null }] }),
  });
  expect(config.connectors[0].config.promptType).toBe('');
  expect(config.staticClients[0].roleAssignments).toEqual([{ groupName: 'any', roleId: null }]);
});

test('merged keys yield to own keys in any case, and to earlier merges', () => {
  const { staticClients } = load(`x-one: &one { name: One, secret: a, labels: &labels { env: dev, team: a } }
x-two: &two { name: Two, public: on }
staticClients:
  - { <<: [*one, *two], id: a }
  - { <<: *one, id: b, NAME: Own, secretEnv: HOST, labels: { <<: *labels, env: prod } }`);
  expect(staticClients).toMatchObject([
    { name: 'One', public: true, secret: 'a' },
    { name: 'Own', secret: env.HOST, labels: { env: 'prod', team: 'a' } },
  ]);
});

test('the files that were read and the positions of values are told', () => {
  const keys = saved('\ufeffold-1\r\nold-2\r\n');
  const loaded = loadConfig(
    configFile(`storage:\n  type: memory\n  previousEncryptionKeysFile: ${keys}`),
    {},
  );
  expect(loaded.config.storage.previousEncryptionKeys).toEqual(['old-1', 'old-2']);
  expect(loaded.files).toEqual([loaded.file, keys]);
  expect(loaded.positionOf(['storage', 'type'])).toEqual({ line: 2, column: 3 });
  expect(loaded.positionOf(['logger', 'level'])).toBeUndefined();
});

describe('a connector given as JSON', () => {
  test('matches keys in any case, and expands nothing', () => {
    const { config } = parseValue(
      connectorSchema,
      oidcConnector({ clientSecret: '$HOME', GETUSERINFO: true }),
      keyRules,
    );
    expect(config).toMatchObject({ clientSecret: '$HOME', getUserInfo: true });
  });

  test.each([
    [{ rootCAs: ['/nowhere'] }, 'config.rootCAs[0]: only the config file may name a file'],
    [{ clientKeyFile: '/nowhere' }, 'unknown key "clientKeyFile"'],
  ])('cannot name a file: %j', (config, message) => {
    expect(() => parseValue(connectorSchema, oidcConnector(config), keyRules)).toThrow(message);
  });
});
