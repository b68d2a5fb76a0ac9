import { client, TestApp } from '../support/app.ts';
import { Browser } from '../support/browser.ts';
import { narthex } from '../support/cli.ts';
import { account } from '../support/local-accounts.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';
import { samlApp, SLO_URL, TestSamlApp } from '../support/saml-app.ts';
import { startSamlIdp } from '../support/saml-idp.ts';
import { scim } from '../support/scim-client.ts';

/** Tokens name the issuer, so it cannot hold a port. Requests for it go to the broker, as through a proxy. */
export const ISSUER = 'https://localhost/dex';

const THROW_AWAY_KEY = btoa('a throw-away key only for tests!');

const GRANTS = [
  'authorization_code',
  'client_credentials',
  'implicit',
  'refresh_token',
  'urn:ietf:params:oauth:grant-type:device_code',
];

export async function startUpstreams() {
  const [corp, okta] = await Promise.all([startOidcIdp(), startSamlIdp()]);
  okta.entityId = 'okta.example.com';
  return { corp, okta };
}

/** The config on both sides of the upgrade. Sessions are off by default, so one store goes without them. */
export function configFor(store, storage, { corp, okta }) {
  const callback = `${ISSUER}/callback`;
  const sessions = store !== 'sqlite-encrypted';
  return {
    issuer: ISSUER,
    storage: { ...storage, ...(store === 'sqlite-encrypted' && { encryptionKey: THROW_AWAY_KEY }) },
    ...(sessions && { sessions: { ssoSharedWithDefault: 'all' } }),
    oauth2: { skipApprovalScreen: true, responseTypes: ['code', 'id_token', 'token'], grantTypes: GRANTS },
    connectors: [
      corp.connector(callback, { scim, config: { pkceChallenge: 'S256' } }),
      okta.connector(callback),
    ],
    enablePasswordDB: true,
    staticPasswords: [account('root', { groups: ['Staff'] })],
    mfa: { authenticators: [{ id: 'phone', type: 'TOTP' }] },
    staticClients: [
      client({
        roleAssignments: [{ groupName: 'Staff', roleName: 'editor' }],
        clientCredentialsClaims: { groups: ['Staff'] },
      }),
      client({ id: 'spa', public: true, secret: undefined, trustedPeers: ['app'] }),
      client({ id: 'tv', redirectURIs: ['/device/callback'] }),
      client({ id: 'vault', mfaChain: ['phone'] }),
      ...(sessions ? [client({ id: 'portal', refreshTokenLifetime: 'session' })] : []),
    ],
    samlApps: [samlApp('wiki', { sloURL: SLO_URL }), samlApp('payroll', { mfaChain: ['phone'] })],
  };
}

/** The apps, browsers and upstreams around a broker that listens on `port`. */
export function siteAround(port, upstreams) {
  const origin = `http://127.0.0.1:${port}`;
  const address = `${origin}/dex`;
  const ours = [origin, upstreams.corp.origin, upstreams.okta.origin];

  function route(url) {
    const routed = url.href.startsWith(`${ISSUER}/`) ? new URL(url.pathname + url.search, origin) : url;
    if (!ours.includes(routed.origin)) throw new Error(`${url.href} is not a server of this test`);
    return routed;
  }

  return {
    upstreams,
    address,
    /** With `cookies`, a browser from before the upgrade. */
    browser: (cookies = {}) =>
      Object.assign(new Browser(), { route, cookies: new Map(Object.entries(cookies)) }),
    app(id = 'app', secret = id === 'spa' ? '' : 'app-secret') {
      const app = new TestApp(address, id, secret);
      app.authUrl = (params) => new TestApp(ISSUER, id).authUrl({ connector_id: 'corp', ...params });
      return app;
    },
    samlApp: (id = 'wiki') => new TestSamlApp(ISSUER, id),
    /** Has both upstreams sign in `<name>@example.com` from here on. */
    actAs(name, groups = ['Staff']) {
      const email = `${name}@example.com`;
      upstreams.corp.user = { sub: name, name, email, email_verified: true, groups };
      upstreams.okta.user = { nameId: name, attributes: { name: [name], email: [email], groups } };
    },
  };
}

export const cookiesOf = (browser) => Object.fromEntries(browser.cookies);

/** Runs commands such as `users show` on the config in `file`, and returns their JSON. */
export function commandsOn(file, options) {
  return async (command, ...args) => {
    const { code, stdout, stderr } = await narthex([...command.split(' '), file, ...args, '--json'], options);
    if (code !== 0) throw new Error(`narthex ${command} exited with ${code}: ${stderr}`);
    return JSON.parse(stdout);
  };
}
