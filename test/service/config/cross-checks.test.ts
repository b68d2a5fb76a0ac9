import { describe, expect, test } from 'vitest';
import { makeKeyPair } from '../../../connectors/kit/saml/certificate.ts';
import { loadConfig } from '../../../src/service/config/load.ts';
import { app, check, configFile, ISSUER, MINIMAL, oidcConnector, saved } from '../../support/config-check.ts';

describe('names', () => {
  const tile = (client) => ({
    type: 'saml',
    id: 'okta',
    name: 'Okta',
    config: {
      metadataURL: 'http://127.0.0.1:1',
      redirectURI: `${ISSUER}/callback`,
      idpInitiated: { client },
    },
  });
  test.each([
    [{ connectors: [] }, 'nobody can sign in; add a connector, or set enablePasswordDB: true'],
    [
      { connectors: [oidcConnector(), oidcConnector()] },
      'an earlier connector has the id "corp"; choose another',
    ],
    [
      { connectors: [oidcConnector({}, { id: 'local' })], enablePasswordDB: true },
      'enablePasswordDB takes the id "local"; choose another',
    ],
    [
      { staticClients: [app({ trustedPeers: ['apps'] })] },
      'no client has the id "apps"; did you mean "app"?',
    ],
    [{ staticClients: [app({ allowedConnectors: ['okta'] })] }, 'no connector has the id "okta"; use corp'],
    [
      { staticClients: [app({ mfaChain: ['totp'] })] },
      'no authenticator has the id "totp"; add it to mfa.authenticators',
    ],
    [
      { staticClients: [app()], samlApps: [{ id: 'app', name: 'A', entityID: 'a', acsURL: ISSUER }] },
      'an earlier app has the id "app"; choose another',
    ],
    [{ oauth2: { passwordConnector: 'local' } }, 'no connector has the id "local"; use corp'],
    [
      { oauth2: { passwordConnector: 'corp' } },
      'this connector cannot check a password; name one of type ldap, or "local", which enablePasswordDB adds',
    ],
    [
      { accessRules: [{ name: 'a', connector: 'Corp', allow: { appLabels: { '*': '*' } } }] },
      'no connector has the id "Corp"; did you mean "corp"?',
    ],
    [{ connectors: [tile('wiki')], staticClients: [app()] }, 'no client has the id "wiki"; use app'],
    [
      { connectors: [tile('app')], staticClients: [app()] },
      'the client "app" has no initiateLoginURI; add the address at which its login starts',
    ],
  ])('%j', (keys, message) => {
    expect(check(keys).findings).toMatchObject([{ severity: 'error', message }]);
  });

  test('what the gRPC API could create is only warned of', () => {
    const keys = {
      grpc: { addr: '127.0.0.1:5557' },
      connectors: [],
      staticClients: [app({ trustedPeers: ['b'], allowedConnectors: ['c'] })],
    };
    expect(check(keys, { DEX_API_CONNECTORS_CRUD: 'true' }).findings.map(({ severity }) => severity)).toEqual(
      ['warning', 'warning'],
    );
  });
});

describe('listeners', async () => {
  const [pair, other] = await Promise.all([1, 2].map(() => makeKeyPair('sso', Date.now())));
  const tls = { tlsCert: saved(pair.certificate), tlsKey: saved(pair.key) };
  const https = { https: '127.0.0.1:5554', ...tls };

  test.each([
    [{ web: {} }, 'there is no address to listen on'],
    [{ web: { ...https, tlsKey: undefined } }, 'TLS needs a certificate and its key; set web.tlsKey'],
    [{ web: { ...https, tlsKey: saved(other.key) } }, 'this key does not belong to the first certificate'],
    [{ web: { ...https, tlsCert: tls.tlsKey } }, 'this file holds no PEM certificate'],
    [{ web: { ...https, tlsMinVersion: 1.3, tlsMaxVersion: 1.2 } }, 'this is above tlsMaxVersion'],
    [{ telemetry: MINIMAL.web }, 'web.http listens here too'],
    [{ grpc: { addr: ':5557', tlsClientCA: tls.tlsCert, tlsKey: tls.tlsKey } }, 'set grpc.tlsCert'],
  ])('%#: %s', (keys, message) => {
    expect(check(keys).errors).toEqual([expect.stringContaining(message)]);
  });

  test('HTTPS, and gRPC with mTLS or the insecure switch, pass', () => {
    expect(check({ web: https, grpc: { addr: ':5557', ...tls, tlsClientCA: tls.tlsCert } }).lines).toEqual(
      [],
    );
    expect(check({ grpc: { addr: ':5557', insecure: true } }).lines).toEqual([]);
  });

  test.each([{ addr: ':5557' }, { addr: '0.0.0.0:5557', ...tls }])(
    'gRPC that is not guarded draws a warning',
    (grpc) => {
      expect(check({ grpc }).lines).toEqual([
        expect.stringMatching(
          /warning: .* listens on 127.0.0.1:5557 only; to open it, set grpc.tlsClientCA, or grpc.insecure/,
        ),
      ]);
    },
  );

  test('flags supply listeners, and are held to the same rules', () => {
    const file = configFile({ web: undefined });
    expect(loadConfig(file, {}, { webHttp: '127.0.0.1:80' }).config.web.http).toEqual({
      host: '127.0.0.1',
      port: 80,
    });
    expect(() => loadConfig(file, {}, { webHttp: '80' })).toThrow('--web-http-addr: "80" is not an address');
    expect(loadConfig(file, {}, { webHttp: ':80', grpc: ':81' }).warnings[0].message).toContain(
      '127.0.0.1:81 only',
    );
  });
});
