import { createHash, randomUUID } from 'node:crypto';
import { calculateJwkThumbprint, decodeJwt, exportJWK, generateKeyPair, SignJWT } from 'jose';
import * as openid from 'openid-client';
import { beforeAll, expect, test } from 'vitest';
import { client, REDIRECT_URI, TestApp } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import {
  answerTo,
  appOf,
  DEVICE_GRANT,
  discoveryOf,
  MIRA_SUB,
  OFFLINE,
  paramsOf,
  publicClient,
  startDevice,
  startWithIdp,
} from './support.ts';

let broker;
let spa;
let key;
let otherKey;

async function makeKey(alg = 'ES256') {
  const { privateKey, publicKey } = await generateKeyPair(alg);
  const jwk = await exportJWK(publicKey);
  return {
    jkt: await calculateJwkThumbprint(jwk),
    /** Headers with a proof for a POST to `path`. */
    async proof(path = '/token', more = {}) {
      const claims = {
        htm: 'POST',
        htu: broker.issuer + path,
        jti: randomUUID(),
        iat: Math.floor(Date.now() / 1000),
      };
      return {
        dpop: await new SignJWT({ ...claims, ...more })
          .setProtectedHeader({ alg, typ: 'dpop+jwt', jwk })
          .sign(privateKey),
      };
    },
  };
}

beforeAll(async () => {
  broker = await startWithIdp({
    staticClients: [client(), publicClient('spa', [REDIRECT_URI, '/device/callback'])],
  });
  [spa, key, otherKey] = [appOf(broker, 'spa', ''), await makeKey(), await makeKey()];
});

const redeem = (code, headers, who = spa) =>
  who.post('/token', { grant_type: 'authorization_code', code, redirect_uri: REDIRECT_URI }, headers);
const signIn = async (headers, who = spa) => redeem((await answerTo(who, OFFLINE)).code, headers, who);
const refresh = ({ body }, headers, who = spa) =>
  who.post('/token', { grant_type: 'refresh_token', refresh_token: body.refresh_token }, headers);

test('openid-client pushes a request, signs in, reads userinfo and refreshes with one key', async () => {
  const config = await openid.discovery(new URL(broker.issuer), 'spa', undefined, openid.None(), {
    execute: [openid.allowInsecureRequests, openid.enableNonRepudiationChecks],
  });
  const bound = { DPoP: openid.getDPoPHandle(config, await openid.randomDPoPKeyPair()) };
  const url = await openid.buildAuthorizationUrlWithPAR(
    config,
    { ...OFFLINE, redirect_uri: REDIRECT_URI },
    bound,
  );
  const page = await new Browser().visit(url);
  expect(broker.refusal(await redeem(paramsOf(page.url).code, {}))[2]).toBe('wrong_dpop_key');
  const tokens = await openid.authorizationCodeGrant(config, page.url, {}, undefined, bound);
  expect(tokens.token_type).toBe('dpop');
  expect((await openid.fetchUserInfo(config, tokens.access_token, MIRA_SUB, bound)).name).toBe('Mira Holt');
  expect((await openid.refreshTokenGrant(config, tokens.refresh_token, undefined, bound)).token_type).toBe(
    'dpop',
  );
});

test('each advertised algorithm binds a token, which introspection shows', async () => {
  const { dpop_signing_alg_values_supported: algorithms } = await discoveryOf(broker);
  expect(algorithms).toContain('ES256');
  for (const algorithm of algorithms) {
    const made = await makeKey(algorithm);
    const { body } = await signIn(await made.proof());
    expect(
      (await broker.app.post('/token/introspect', { token: body.access_token })).body,
      algorithm,
    ).toMatchObject({ token_type: 'DPoP', cnf: { jkt: made.jkt } });
  }
});

test.each([
  ['for another address', { htu: 'https://other.example.com/token' }],
  ['for another method', { htm: 'GET' }],
  ['that is old', { iat: 1_600_000_000 }],
  ['without jti', { jti: undefined }],
])('a proof %s is refused', async (_name, claims) => {
  expect((await signIn(await key.proof('/token', claims))).body.error).toBe('invalid_dpop_proof');
});

test('a proof works once, also in a race', async () => {
  const headers = await key.proof();
  const replies = await Promise.all([signIn(headers), signIn(headers), signIn(headers)]);
  expect(replies.flatMap(({ body }) => body.error ?? [])).toEqual([
    'invalid_dpop_proof',
    'invalid_dpop_proof',
  ]);
});

test('dpop_jkt binds the code', async () => {
  const { code } = await answerTo(spa, { dpop_jkt: key.jkt });
  expect(broker.refusal(await redeem(code, await otherKey.proof()))[2]).toBe('wrong_dpop_key');
  expect((await redeem(code, await key.proof())).status).toBe(200);
});

test("a public client's refresh token is bound to its key, and a confidential one's to its secret", async () => {
  const first = await signIn(await key.proof());
  for (const headers of [{}, await otherKey.proof()]) {
    expect(broker.refusal(await refresh(first, headers))).toEqual([400, 'invalid_grant', 'wrong_dpop_key']);
  }
  expect((await refresh(first, await key.proof())).status).toBe(200);

  const { body } = await refresh(
    await signIn(await key.proof(), broker.app),
    await otherKey.proof(),
    broker.app,
  );
  expect(decodeJwt(body.access_token).cnf).toEqual({ jkt: otherKey.jkt });
});

test('userinfo takes a bound token only with a fresh proof of its key, made for that token', async () => {
  const { access_token } = (await signIn(await key.proof())).body;
  const ath = createHash('sha256').update(access_token).digest('base64url');
  const proof = (by, more = {}) => by.proof('/userinfo', { htm: 'GET', ath, ...more });
  const ask = (scheme, headers) =>
    fetch(`${broker.issuer}/userinfo`, {
      headers: { authorization: `${scheme} ${access_token}`, ...headers },
    });
  const good = await proof(key);
  expect((await ask('DPoP', good)).status).toBe(200);
  for (const [scheme, headers, error] of [
    ['DPoP', good, 'invalid_dpop_proof'],
    ['DPoP', await proof(key, { ath: 'other' }), 'invalid_dpop_proof'],
    ['DPoP', await proof(otherKey), 'invalid_token'],
    ['DPoP', {}, 'invalid_token'],
    ['Bearer', {}, 'invalid_token'],
    ['Bearer', await proof(key), 'invalid_token'],
  ]) {
    const reply = await ask(scheme, headers);
    expect([reply.status, reply.headers.get('www-authenticate')]).toEqual([
      401,
      expect.stringContaining(`DPoP realm="narthex", error="${error}"`),
    ]);
  }
});

test("a device's token can be bound", async () => {
  const { device_code, enter } = await startDevice(spa);
  await enter();
  const { body } = await spa.post('/token', { grant_type: DEVICE_GRANT, device_code }, await key.proof());
  expect(decodeJwt(body.access_token).cnf).toEqual({ jkt: key.jkt });
});

test('behind a TLS proxy, a proof names the issuer and not the listener', async () => {
  const { port } = await startBroker(() => ({
    issuer: 'https://sso.example.com/',
    enablePasswordDB: true,
    oauth2: { grantTypes: ['client_credentials'] },
  }));
  const app = new TestApp(`http://127.0.0.1:${port}`);
  const ask = async (htu) =>
    (await app.post('/token', { grant_type: 'client_credentials' }, await key.proof('', { htu }))).body;
  expect((await ask('https://sso.example.com/token')).token_type).toBe('DPoP');
  expect((await ask(`${app.issuer}/token`)).error).toBe('invalid_dpop_proof');
});

test('a token request that is sent again with its proof cannot end the login', async () => {
  const { code } = await answerTo(spa, { ...OFFLINE, dpop_jkt: key.jkt });
  const proof = await key.proof();
  const first = await redeem(code, proof);
  expect((await redeem(code, proof)).body.error).toBe('invalid_dpop_proof');
  expect(broker.refusal(await redeem(code, await otherKey.proof()))[2]).toBe('wrong_dpop_key');
  const second = await refresh(first, await key.proof());
  expect(second.status).toBe(200);
  expect(broker.refusal(await redeem(code, await key.proof()))[2]).toBe('code_reused');
  expect(broker.refusal(await refresh(second, await key.proof()))[2]).toBe('refresh_unknown');
});

test('a proof is used up by a request that fails', async () => {
  const { device_code, enter } = await startDevice(spa);
  const poll = (headers) => spa.post('/token', { grant_type: DEVICE_GRANT, device_code }, headers);
  const [polled, guessed] = [await key.proof(), await key.proof()];
  expect((await poll(polled)).body.error).toBe('authorization_pending');
  expect((await redeem('no-such-code', guessed)).body.error).toBe('invalid_grant');
  await enter();
  for (const proof of [polled, guessed]) expect((await poll(proof)).body.error).toBe('invalid_dpop_proof');
  expect((await poll(await key.proof())).body.token_type).toBe('DPoP');
});
