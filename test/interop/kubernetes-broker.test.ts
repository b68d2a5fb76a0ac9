import { deflateRawSync } from 'node:zlib';
import { DatabaseSync } from '@photostructure/sqlite';
import { generateKeyPair, exportJWK, SignJWT } from 'jose';
import { afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { dexClient } from '../grpc/support.ts';
import { copy } from '../store/copy-support.ts';
import { expectOutageSurvived, OFFLINE } from '../store/outage.ts';
import { describeReplicas } from '../store/replicas.ts';
import { KEY, sqlite, times } from '../store/support.ts';
import { client, TestApp } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import { account, enterPassword, otherCode, SEED, totpCode } from '../support/local-accounts.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';
import { freePort } from '../support/ports.ts';
import { scim, scimClient } from '../support/scim-client.ts';
import { run } from '../support/users.ts';
import { describeUpgrade } from '../upgrade/after-upgrade.ts';
import { readFixture } from '../upgrade/fixtures.ts';
import { restoreKubernetes } from '../upgrade/server-dumps.ts';
import { startKubernetes } from './support/kubernetes.ts';

const cluster = await startKubernetes();
const idp = await startOidcIdp();

const storage = async () => ({ type: 'kubernetes', config: (await cluster.namespace()).config });

// This comes first, so that the replicas also race to make the CRD.
describeReplicas('Kubernetes', storage, { sharesRateLimit: false });

describeUpgrade('kubernetes', (release) =>
  restoreKubernetes(cluster, JSON.parse(readFixture(release, 'kubernetes.json'))),
);

// The upgrade's cases use every kind of row.
describe('after a copy to Kubernetes', () => {
  describeUpgrade('sqlite', async (release) => {
    const [from, to] = [sqlite(), await storage()];
    const database = new DatabaseSync(from.config.file);
    database.exec(readFixture(release, 'sqlite.sql'));
    database.close();
    expect(await copy(from, to)).toMatchObject({ code: 0 });
    return to;
  });
});

describe('two replicas with every feature', () => {
  let replicas, grpcPorts;
  const appAt = (turn, id?) => new TestApp(replicas[turn % 2].issuer, id);

  function alternatingBrowser(turn = 0) {
    const { issuer } = replicas[0];
    const route = (url) =>
      url.href.startsWith(issuer) ? url.href.replace(issuer, appAt(turn++).issuer) : url;
    return Object.assign(new Browser(), { route });
  }
  const visit = (connector) =>
    alternatingBrowser().visit(appAt(0).authUrl({ ...OFFLINE, connector_id: connector }));
  const codeOf = async (connector) => (await visit(connector)).url.searchParams.get('code');
  const command = (name, ...args) => run(name, replicas[0].file, ...args);
  const users = (action, ...args) => run('users', action, replicas[0].file, ...args);

  beforeAll(async () => {
    const encrypted = { ...(await storage()), encryptionKey: KEY };
    grpcPorts = await times(2, freePort);
    let issuer;
    replicas = await times(2, (index) =>
      startBroker(
        (place) => {
          issuer ??= place.issuer;
          const callback = `${issuer}/callback`;
          return {
            issuer,
            storage: encrypted,
            grpc: { addr: `127.0.0.1:${grpcPorts[index]}` },
            connectors: [idp.connector(callback), idp.connector(callback, { id: 'pushed', scim })],
            staticClients: [client(), client({ id: 'strict', mfaChain: ['phone'] })],
            enablePasswordDB: true,
            staticPasswords: [account('ann', { totpSecret: SEED })],
            mfa: { authenticators: [{ id: 'phone', type: 'TOTP' }] },
          };
        },
        { env: { DEX_API_CONNECTORS_CRUD: 'true' } },
      ),
    );
    if (replicas[0].issuer !== issuer) for (const pair of [replicas, grpcPorts]) pair.reverse();
  });

  test('accept a DPoP proof once', async () => {
    const proof = await proofFor(`${replicas[0].issuer}/token`);
    const [first, second] = [await codeOf('corp'), await codeOf('corp')];
    const redeem = (turn, code) =>
      appAt(turn).post(
        '/token',
        { grant_type: 'authorization_code', code, redirect_uri: client().redirectURIs[0] },
        { dpop: proof },
      );
    expect((await redeem(0, first)).status).toBe(200);
    expect((await redeem(1, second)).body.error).toBe('invalid_dpop_proof');
  });

  test('share the limit on guesses at a second factor, which a command lifts', async () => {
    const { browser, page } = await enterPassword(appAt(0, 'strict'), 'ann@example.com', {
      browser: alternatingBrowser(),
    });
    const statuses = [];
    for (let guess = 0; guess < 11; guess++) {
      statuses.push((await browser.submit(page, { code: otherCode(totpCode(SEED)) })).status);
    }
    expect(statuses.indexOf(429)).toBe(10);
    await enterPassword(appAt(0), 'ann@example.com');
    expect(await users('reset-mfa', 'ann@example.com')).toMatchObject({ code: 0 });
    const again = await enterPassword(appAt(0, 'strict'), 'ann@example.com');
    const done = await again.browser.submit(again.page, { code: totpCode(SEED) });
    expect(done.url.searchParams.has('code')).toBe(true);
  });

  test('serve SCIM', async () => {
    const [one, other] = replicas.map(({ issuer }) => scimClient(issuer, 'pushed'));
    const people = await times(3, (index) => one.createUser(`user${index}@example.com`));
    const group = await other.createGroup('Staff', people);
    expect((await one.get(group.path)).members).toHaveLength(3);
    expect(await other.get('/Users', { startIndex: 3, count: 2 })).toMatchObject({
      totalResults: 3,
      Resources: [{}],
    });
    expect((await one.get('/Users', { filter: 'userName eq "user1@example.com"' })).Resources).toMatchObject([
      { id: people[1].id },
    ]);
  });

  test('serve the gRPC API, whose new connector is offered at once, and by none once it is deleted', async () => {
    const [one, other] = grpcPorts.map((port) => dexClient(port));
    const { config } = idp.connector(`${replicas[0].issuer}/callback`);
    const offered = async (turn) =>
      (await new Browser().visit(appAt(turn).authUrl())).text.includes('Made by API');
    expect(await offered(0)).toBe(false);
    const connector = {
      id: 'made',
      type: 'oidc',
      name: 'Made by API',
      config: Buffer.from(JSON.stringify(config)),
    };
    await one.CreateConnector({ connector });
    expect(await offered(0)).toBe(true);
    await other.DeleteConnector({ id: 'made' });
    expect(await offered(0)).toBe(false);

    await one.CreateClient({
      client: { id: 'made', secret: 'app-secret', redirectUris: client().redirectURIs },
    });
    const page = await new Browser().visit(appAt(0, 'made').authUrl({ connector_id: 'corp' }));
    expect((await appAt(1, 'made').finish(page)).claims.aud).toBe('made');
  });

  test('obey the commands, and `trace` says that successes are not kept', async () => {
    const mira = ['mira@example.com', '--connector', 'corp'];
    const { body } = await appAt(0).redeem(await codeOf('corp'));
    const { reference } = replicas
      .flatMap(({ logs }) => logs)
      .findLast(({ msg }) => msg === 'login successful');
    const onlyFailures = expect.stringContaining('keeps no trace of a login that succeeded');
    expect(await command('trace', reference)).toMatchObject({ code: 1, stderr: onlyFailures });
    expect((await users('list')).stdout).toContain('mira@example.com');
    expect(await command('explain', '--app', 'app', '--user', ...mira)).toMatchObject({ code: 0 });
    expect((await command('doctor')).stdout).toContain('a row was written and read back');

    expect(await users('disable', ...mira)).toMatchObject({ code: 0 });
    expect((await appAt(1).refresh(body.refresh_token)).body.error).toBe('invalid_grant');
    expect((await visit('corp')).status).toBe(403);
    expect(await command('trace', '--user', ...mira)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('user_disabled'),
      stderr: onlyFailures,
    });
  });
});

async function proofFor(htu) {
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  return new SignJWT({ htm: 'POST', htu, jti: crypto.randomUUID() })
    .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: await exportJWK(publicKey) })
    .setIssuedAt()
    .sign(privateKey);
}

async function brokerBehind(front, configure?) {
  const config = (await cluster.namespace()).configWith({ cluster: front.cluster });
  return startBroker((place) => ({
    storage: { type: 'kubernetes', config },
    connectors: [idp.connector(place.callback)],
    ...configure?.(place),
  }));
}

describe('the API server', () => {
  let front, broker;

  /** The sweep of each minute is no request's doing. */
  async function callsOf(work) {
    front.calls.length = 0;
    await work();
    const counts = { reads: 0, writes: 0, lists: 0 };
    for (const { method, url } of front.calls) {
      if (url.searchParams.get('labelSelector')?.startsWith('narthex/expires<')) continue;
      counts[url.search ? 'lists' : method === 'GET' ? 'reads' : 'writes']++;
    }
    return counts;
  }
  afterEach(() => void vi.useRealTimers());

  const from = (address) => ({ headers: { 'x-real-ip': address }, redirect: 'manual' });

  beforeAll(async () => {
    front = await cluster.front();
    broker = await brokerBehind(front);
  });

  test('gets the calls for a login and a refresh that the manual states', async () => {
    await broker.app.signIn(OFFLINE);
    let tokens;
    const signIn = async () => ({ tokens } = await broker.app.signIn(OFFLINE));
    expect(await callsOf(signIn)).toEqual({ reads: 9, writes: 9, lists: 0 });
    expect(await callsOf(() => broker.app.userinfo(tokens.access_token))).toEqual({
      reads: 2,
      writes: 0,
      lists: 0,
    });
    for (let round = 1; round <= 2; round++) {
      const refresh = async () => {
        tokens = (await broker.app.refresh(tokens.refresh_token)).body;
        // The receipt follows the reply.
        await expect
          .poll(() => front.calls.at(-1), { timeout: 10_000 })
          .toMatchObject({ body: expect.stringContaining('refresh-receipts'), answered: true });
      };
      // A refresh that takes a while stores the upstream's new token ahead of its own.
      expect(await callsOf(refresh)).toEqual({ reads: 3, writes: expect.toBeOneOf([3, 4]), lists: 0 });
    }
  });

  test('gets a write for few of the health probes', async () => {
    const probe = async () => expect((await fetch(`${broker.issuer}/healthz`)).status).toBe(200);
    expect(await callsOf(probe)).toMatchObject({ writes: 1 });
    await expect.poll(() => callsOf(probe), { timeout: 10_000 }).toEqual({ reads: 1, writes: 0, lists: 0 });
  });

  describe('is spared a flood', () => {
    beforeAll(async () => {
      broker = await brokerBehind(front, ({ port }) => ({
        web: { http: `127.0.0.1:${port}`, clientRemoteIP: { header: 'X-Real-IP' } },
        enablePasswordDB: true,
        staticPasswords: [account('ann')],
        staticClients: [client(), { id: 'tv', name: 'TV', public: true }],
        sessions: {},
        samlApps: [
          {
            id: 'wiki',
            name: 'Wiki',
            entityID: 'wiki',
            acsURL: 'https://wiki.example.com/acs',
            sloURL: 'https://wiki.example.com/slo',
          },
        ],
        oauth2: { skipApprovalScreen: true, passwordConnector: 'local' },
      }));
    });
    // Each flood has a minute of its own, in which the clock stands still.
    let minutes = 0;
    beforeEach(() => void vi.setSystemTime(Date.now() + ++minutes * 60_000));

    async function flood(count, send) {
      const statuses = {};
      const calls = await callsOf(async () => {
        for (let sent = 0; sent < count; sent += 10) {
          for (const { status } of await times(10, send)) statuses[status] = (statuses[status] ?? 0) + 1;
        }
      });
      return { statuses, writes: calls.writes };
    }
    const FLOODER = from('203.0.113.9');

    test('of wrong passwords, which are counted in memory, and of which few are traced', async () => {
      const form = {
        grant_type: 'password',
        username: 'ann@example.com',
        password: 'wrong',
        scope: 'openid',
      };
      expect((await flood(20, () => broker.app.post('/token', form, FLOODER.headers))).statuses).toEqual({
        401: 10,
        429: 10,
      });
      expect(front.calls.filter(({ body }) => body && !body.includes('traces-failure'))).toEqual([]);
    });

    test('of failures, while that of another address is still traced', async () => {
      const fail = (source) =>
        fetch(broker.app.authUrl({ redirect_uri: 'https://other.example.com' }), source);
      expect(await flood(100, () => fail(FLOODER))).toEqual({ statuses: { 400: 100 }, writes: 30 });
      expect(await callsOf(() => fail(from('198.51.100.1')))).toMatchObject({ writes: 1 });
    });

    test('of new logins, while an office at another address can still begin many', async () => {
      const begin = (source) => fetch(broker.app.authUrl({ connector_id: 'corp' }), source);
      expect(await flood(650, () => begin(FLOODER))).toEqual({
        statuses: { 303: 600, 503: 50 },
        writes: 600,
      });
      expect(broker.logs.findLast(({ cause }) => cause).cause).toBe('store_rationed');
      expect((await flood(20, () => begin(from('198.51.100.1')))).statuses).toEqual({ 303: 20 });
    });

    test('of reloads of one login', async () => {
      const browser = new Browser();
      const { url } = await browser.visit(broker.app.authUrl({ connector_id: 'local' }));
      // Spends the minute's ration without the real server, which has nothing to add here.
      const written = { status: 200, json: { metadata: { name: 'turn', resourceVersion: '1' } } };
      front.intercept = ({ method }) => (method === 'POST' ? written : undefined);
      const { statuses } = await flood(610, () => browser.visit(url, FLOODER));
      front.intercept = undefined;
      expect(statuses[503]).toBeGreaterThan(0);
      expect(await flood(10, () => browser.visit(url, FLOODER))).toEqual({
        statuses: { 503: 10 },
        writes: 0,
      });
    });

    test('of DPoP proofs', async () => {
      const send = async ({ headers }) =>
        broker.app.post(
          '/token',
          { grant_type: 'refresh_token', refresh_token: 'none' },
          { ...headers, dpop: await proofFor(`${broker.issuer}/token`) },
        );
      expect((await flood(260, () => send(FLOODER))).statuses).toEqual({ 400: 240, 503: 20 });
      expect((await flood(10, () => send(from('198.51.100.1')))).statuses).toEqual({ 400: 10 });
    });

    test('of made-up SAML logout requests, each of which costs a list', async () => {
      const xml = `<LogoutRequest xmlns="urn:oasis:names:tc:SAML:2.0:protocol" xmlns:a="urn:oasis:names:tc:SAML:2.0:assertion"
        ID="_1" Version="2.0" IssueInstant="${new Date().toISOString()}">
        <a:Issuer>wiki</a:Issuer><a:NameID>ann</a:NameID><SessionIndex>made-up</SessionIndex></LogoutRequest>`;
      const query = new URLSearchParams({ SAMLRequest: deflateRawSync(xml).toString('base64') });
      const logout = (source) => fetch(`${broker.issuer}/saml/slo?${query.toString()}`, source);
      expect((await flood(30, () => logout(FLOODER))).statuses).toEqual({ 303: 20, 503: 10 });
      expect(front.calls.filter(({ url }) => url.search.includes('saml-sessions'))).toHaveLength(20);
      expect((await logout(from('198.51.100.1'))).status).toBe(303);
    });

    test('of polls by a device', async () => {
      const device = new TestApp(broker.issuer, 'tv', '');
      const { device_code } = (await device.post('/device/code', { client_id: 'tv', scope: 'openid' })).body;
      const poll = () =>
        device.post('/token', { grant_type: 'urn:ietf:params:oauth:grant-type:device_code', device_code });
      expect((await poll()).body.error).toBe('authorization_pending');
      expect((await flood(20, poll)).writes).toBe(0);
      expect((await poll()).body.error).toBe('slow_down');
    });

    test('of logouts with a made-up cookie', async () => {
      const headers = { ...FLOODER.headers, cookie: 'dex_session=made-up' };
      const logout = () => fetch(`${broker.issuer}/logout`, { headers });
      const oneByOne = async () => {
        for (let sent = 0; sent < 60; sent++) await logout();
      };
      expect(await callsOf(oneByOne)).toMatchObject({ writes: 120 });
      expect(await flood(10, logout)).toEqual({ statuses: { 200: 10 }, writes: 0 });
    });
  });
});

describe('a broker answers 503, and recovers by itself, when the API server', () => {
  let front, broker;
  const answering = (reply) => () => {
    front.intercept = () => reply;
    return () => (front.intercept = undefined);
  };

  beforeAll(async () => {
    front = await cluster.front();
    broker = await brokerBehind(front);
  });

  test('is down', () =>
    expectOutageSurvived(broker, 'store_down', async () => {
      await front.stop();
      return front.start;
    }));

  test('goes silent', () =>
    expectOutageSurvived(broker, 'store_down', () => {
      cluster.server.signal('SIGSTOP');
      return () => cluster.server.signal('SIGCONT');
    }));

  test.each([
    ['has too many requests', 'store_busy', { status: 429, headers: { 'retry-after': '3' } }],
    ['refuses the token', 'store_denied', { status: 401 }],
    ['withholds the rights', 'store_denied', { status: 403 }],
    ['has lost the CRD', 'store_down', { status: 404, body: '404 page not found' }],
  ])('%s', (_, cause, reply) => expectOutageSurvived(broker, cause, answering(reply)));
});
