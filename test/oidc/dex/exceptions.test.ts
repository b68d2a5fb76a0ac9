import { createHash } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { beforeAll, expect, test } from 'vitest';
import { client, REDIRECT_URI } from '../../support/app.ts';
import { Browser } from '../../support/browser.ts';
import {
  answerTo,
  appOf,
  DEVICE_GRANT,
  halfHash,
  MIRA_SUB,
  OFFLINE,
  pkcePair,
  postForm,
  publicClient,
  startDevice,
  startWithIdp,
  verified,
} from '../support.ts';

const PEER = 'audience:server:client_id:api';

let broker, app;

beforeAll(async () => {
  broker = await startWithIdp({
    staticClients: [
      client({ redirectURIs: [REDIRECT_URI, '/device/callback'] }),
      client({ id: 'api', trustedPeers: ['app'] }),
      client({ id: 'büro 1', secret: 'größe%' }),
      publicClient('cli'),
    ],
  });
  app = broker.app;
});

const s256 = (verifier) => ({
  code_challenge: createHash('sha256').update(verifier).digest('base64url'),
  code_challenge_method: 'S256',
});
const causeOf = (reply) => broker.refusal(reply)[2];

/** By the file in src/oidc/dex that makes oidc-provider behave so. An upgrade that breaks one fails here. */
const EXCEPTIONS = {
  async 'client-authentication.ts'() {
    const { code } = await answerTo(app);
    const wrongBasic = await appOf(broker, 'app', 'wrong').redeem(code, { client_secret: 'app-secret' });
    expect(causeOf(wrongBasic)).toBe('invalid_client');
    expect((await app.redeem(code, { client_id: 'api', client_secret: 'wrong' })).status).toBe(200);
    const attested = { 'oauth-client-attestation': 'a', 'oauth-client-attestation-pop': 'b' };
    expect((await app.post('/device/code', {}, attested)).status).toBe(200);
  },

  async 'client-text.ts'() {
    const office = appOf(broker, 'büro 1', 'größe%');
    const { code } = await answerTo(office);
    expect(causeOf(await appOf(broker, 'büro 1', 'grüße%').redeem(code))).toBe('invalid_client');
    const { claims, body } = await office.redeem(code);
    expect([claims.aud, decodeJwt(body.access_token).client_id]).toEqual(['büro 1', 'büro 1']);
  },

  async 'device-pkce.ts'() {
    const { verifier, challenge } = pkcePair();
    const device = await startDevice(app, challenge);
    await device.enter();
    expect(causeOf(await device.poll({ code_verifier: pkcePair().verifier }))).toBe('pkce_mismatch');
    expect((await device.poll({ code_verifier: verifier })).status).toBe(200);
  },

  async 'device-polls.ts'() {
    const { device_code, enter } = await startDevice(app);
    await enter();
    const poll = (more) =>
      postForm(`${broker.issuer}/token`, { grant_type: DEVICE_GRANT, device_code, ...more });
    expect(causeOf(await poll({ client_id: 'app', client_secret: 'wrong' }))).toBe('invalid_client');
    expect((await poll({})).status).toBe(200);
  },

  async 'device-request.ts'() {
    const device = await startDevice(app, { max_age: 'soon', request: 'x' });
    await device.enter();
    expect((await device.poll()).body.scope).toBe('openid');
  },

  async 'ignored-parameters.ts'() {
    const loose = { resource: 'not a URI', prompt: 'create', scope: ' openid   email ' };
    const { code } = await answerTo(app, loose);
    const { body } = await app.redeem(code, { resource: 'https://api.example.com' });
    expect([body.scope, decodeJwt(body.access_token).aud]).toEqual(['openid email', 'app']);
  },

  async 'introspection-reply.ts'() {
    const { tokens, claims } = await app.signIn(OFFLINE);
    for (const use of ['access_token', 'refresh_token']) {
      const { body } = await app.post('/token/introspect', { token: tokens[use] });
      expect(body).toMatchObject({
        active: true,
        token_use: use,
        token_type: 'Bearer',
        aud: 'app',
        nbf: body.iat,
      });
      expect(body.ext).toMatchObject({ email: claims.email, groups: claims.groups });
    }
  },

  async 'jwt-access-tokens.ts'() {
    const { access_token } = (await app.signIn()).tokens;
    expect(Object.keys(decodeProtectedHeader(access_token))).toEqual(['alg', 'kid']);
    expect(await verified(broker, access_token)).toMatchObject({ aud: 'app', sub: MIRA_SUB });
  },

  async 'jwt-parameter.ts'() {
    const { access_token: token, id_token } = (await app.signIn()).tokens;
    const isActive = async (asked) => (await app.post('/token/introspect', { token: asked })).body.active;
    expect([await isActive(token), await isActive(id_token)]).toEqual([true, false]);
    const disguised = token.replaceAll('.', '~');
    expect([await isActive(disguised), (await app.userinfo(disguised)).status]).toEqual([false, 401]);
    expect((await app.post('/token/revocation', { token })).status).toBe(200);
    expect(await isActive(token)).toBe(false);
  },

  async 'loose-verifiers.ts'() {
    for (const verifier of ['short', `${'a+/'.repeat(14)}==`, 'v'.repeat(200)]) {
      const challenge = s256(verifier);
      const { code } = await answerTo(app, challenge);
      // Whoever saw the challenge must not be able to pass for one who hashed it again.
      const guesses = [
        { code_verifier: 'other' },
        { code_verifier: challenge.code_challenge, narthex_rehashed: 'true' },
      ];
      for (const guess of guesses) expect(causeOf(await app.redeem(code, guess))).toBe('pkce_mismatch');
      expect((await app.redeem(code, { code_verifier: verifier })).status).toBe(200);
    }
  },

  async 'offline-access.ts'() {
    expect((await app.signIn(OFFLINE)).tokens.refresh_token).toEqual(expect.any(String));
    const smuggled = await app.signIn({ scope: 'openid', narthex_scope: OFFLINE.scope });
    expect([smuggled.tokens.scope, smuggled.tokens.refresh_token]).toEqual(['openid', undefined]);
  },

  async 'peer-audiences.ts'() {
    const { id_token } = (await app.signIn({ scope: `openid ${PEER}` })).tokens;
    expect(await verified(broker, id_token)).toMatchObject({ aud: ['api', 'app'], azp: 'app' });
    expect((await app.signIn()).claims.aud).toBe('app');
  },

  async 'redirects.ts'() {
    const cli = appOf(broker, 'cli', '');
    const visit = (redirect_uri) =>
      Object.assign(new Browser(), { stopAt: (url) => url.port === '1' }).visit(
        cli.authUrl({ redirect_uri }),
      );
    expect((await visit('http://127.0.0.1:1/any/path')).url.searchParams.get('code')).toEqual(
      expect.any(String),
    );
    expect(broker.failureOf(await visit('https://unused.invalid/')).cause).toBe('invalid_redirect_uri');
  },

  async 'required-redirect-uri.ts'() {
    const { verifier: code_verifier, challenge } = pkcePair();
    const { code } = await answerTo(app, challenge);
    expect(causeOf(await app.redeem(code, { code_verifier, redirect_uri: undefined }))).toBe(
      'wrong_redirect_uri',
    );
    expect((await app.redeem(code, { code_verifier })).status).toBe(200);
  },

  async 'scopes.ts'() {
    expect((await answerTo(app, { scope: 'openid phone' })).error).toBe('invalid_scope');
    expect((await app.signIn({ scope: `openid ${PEER}` })).tokens.scope).toBe(`openid ${PEER}`);
  },

  async 'token-hashes.ts'() {
    const { code } = await answerTo(app);
    const { body, claims } = await app.redeem(code);
    expect([claims.at_hash, claims.c_hash]).toEqual([halfHash(body.access_token), halfHash(code)]);
  },

  async 'token-reply.ts'() {
    const { tokens } = await app.signIn(OFFLINE);
    const { body, claims } = await app.refresh(tokens.refresh_token, { scope: 'email' });
    expect([body.token_type, body.scope]).toEqual(['bearer', 'email']);
    expect(claims).toMatchObject({ sub: MIRA_SUB, at_hash: halfHash(body.access_token) });
  },

  async 'userinfo-request.ts'() {
    const { access_token } = (await app.signIn()).tokens;
    const ask = async (headers, body) =>
      (await fetch(`${broker.issuer}/userinfo`, { method: 'POST', headers, body })).status;
    const authorization = `Bearer ${access_token}`;
    expect(await ask({ authorization, 'content-type': 'application/json', dpop: 'stray' }, '{}')).toBe(200);
    expect(await ask({ authorization: 'Basic cHJveHk6eA==' }, new URLSearchParams({ access_token }))).toBe(
      200,
    );
    expect(await ask({ authorization }, new URLSearchParams({ access_token }))).toBe(400);
  },
};

test('each file of the dialect has its test', () => {
  expect(Object.keys(EXCEPTIONS)).toEqual(
    readdirSync(new URL('../../../src/oidc/dex', import.meta.url)).sort(),
  );
});

for (const [file, check] of Object.entries(EXCEPTIONS)) test(file, check);
