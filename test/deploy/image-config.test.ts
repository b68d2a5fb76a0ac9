import { expect, test } from 'vitest';
import { makeAuthority } from '../support/authority.ts';
import { checkFile, saved } from '../support/config-check.ts';

const check = (env) => checkFile('deploy/image/config.docker.yaml', env, { asDex: true });

test("with no variable set, the image's file has Dex's defaults", () => {
  const { messages, printed } = check({});
  expect(messages).toEqual([]);
  expect(printed).toMatchObject({
    issuer: 'http://127.0.0.1:5556/dex',
    storage: { type: 'sqlite3', config: { file: '/var/dex/dex.db' } },
    web: { http: ':5556' },
    logger: { level: 'info', format: 'text' },
    enablePasswordDB: true,
    oauth2: { responseTypes: ['code'], skipApprovalScreen: false, alwaysShowLoginScreen: false },
    expiry: { deviceRequests: '5m', idTokens: '24h', authRequests: '24h' },
    signer: { config: { algorithm: 'RS256', keysRotationPeriod: '6h' } },
  });
});

test('each variable sets its key', async () => {
  const { cert, key } = await (await makeAuthority()).issue('dex');
  const [tlsCert, tlsKey] = [saved(cert, 'pem'), saved(key, 'pem')];
  const { errors, config } = check({
    DEX_ISSUER: 'https://login.example.com',
    DEX_STORAGE_SQLITE3_CONFIG_FILE: '/data/dex.db',
    DEX_WEB_HTTP: '127.0.0.1:8080',
    DEX_WEB_HTTPS: '0.0.0.0:8443',
    DEX_WEB_TLS_CERT: tlsCert,
    DEX_WEB_TLS_KEY: tlsKey,
    DEX_TELEMETRY_HTTP: ':9090',
    DEX_LOG_LEVEL: 'debug',
    DEX_LOG_FORMAT: 'json',
    DEX_CONNECTORS_ENABLE_MOCK: '1',
    DEX_OAUTH2_RESPONSE_TYPES: '[code, id_token]',
    DEX_OAUTH2_SKIP_APPROVAL_SCREEN: 'true',
    DEX_OAUTH2_ALWAYS_SHOW_LOGIN_SCREEN: 'true',
    DEX_OAUTH2_PASSWORD_CONNECTOR: 'local',
    DEX_EXPIRY_DEVICE_REQUESTS: '1m',
    DEX_EXPIRY_ID_TOKENS: '2m',
    DEX_EXPIRY_AUTH_REQUESTS: '3m',
    DEX_EXPIRY_SIGNING_KEYS: '1h',
    DEX_SIGNER_LOCAL_ALGORITHM: 'ES256',
  });
  expect(errors).toEqual([]);
  expect(config).toMatchObject({
    issuer: 'https://login.example.com',
    storage: { config: { file: '/data/dex.db' } },
    web: {
      http: { host: '127.0.0.1', port: 8080 },
      https: { host: undefined, port: 8443 },
      tlsCert: { path: tlsCert },
      tlsKey: { path: tlsKey },
    },
    telemetry: { http: { port: 9090 } },
    logger: { level: 'debug', format: 'json' },
    connectors: [{ type: 'mockCallback', id: 'mock', name: 'Example' }],
    oauth2: {
      responseTypes: ['code', 'id_token'],
      skipApprovalScreen: true,
      alwaysShowLoginScreen: true,
      passwordConnector: 'local',
    },
    expiry: { deviceRequests: 60_000, idTokens: 120_000, authRequests: 180_000 },
    signer: { config: { algorithm: 'ES256', keysRotationPeriod: 3_600_000 } },
  });
  const mockOnly = check({ DEX_ENABLE_PASSWORD_DB: 'false', DEX_CONNECTORS_ENABLE_MOCK: '1' });
  expect(mockOnly.config.enablePasswordDB).toBe(false);
});

test('HTTPS names the variable that it lacks', () => {
  const env = { DEX_WEB_HTTPS: ':8443', DEX_WEB_TLS_CERT: 'tls.crt' };
  expect(check(env).errors).toEqual([expect.stringContaining('HTTPS needs DEX_WEB_TLS_KEY')]);
});
