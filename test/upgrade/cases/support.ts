import { createHash, createPrivateKey, createPublicKey, randomUUID } from 'node:crypto';
import { createLocalJWKSet, jwtVerify, SignJWT } from 'jose';
import { expect } from 'vitest';
import { newKeyPair } from '../../support/key-pair.ts';
import { ISSUER } from '../site.ts';

export const OFFLINE = { scope: 'openid profile email groups offline_access' };

export const sha256 = (text) => createHash('sha256').update(text).digest('base64url');

export const VERIFIER = 'the-code-verifier-of-an-app-that-was-upgraded-around';
export const PKCE = { code_challenge: sha256(VERIFIER), code_challenge_method: 'S256' };

/** Signs `name` in to an OIDC app, and returns its tokens. */
export async function signIn(site, name, { app = site.app(), browser = site.browser(), ...params } = {}) {
  site.actAs(name);
  const { page, tokens } = await app.signIn(params, browser);
  expect(tokens?.id_token, `${page.url.href} ${page.text} ${JSON.stringify(tokens)}`).toBeDefined();
  return tokens;
}

export function codeOf(page) {
  const code = page.url.searchParams.get('code');
  expect(code, `${page.url.href} ${page.text}`).toBeTruthy();
  return code;
}

export async function newCode(site, name, params = {}, app = site.app()) {
  site.actAs(name);
  return codeOf(await site.browser().visit(app.authUrl(params)));
}

export function granted(reply) {
  expect(reply.status, JSON.stringify(reply.body)).toBe(200);
  return reply.body;
}

/** An error reply as its OAuth error and the cause in the log. */
export const refusal = (site, { body }) => [
  body.error,
  site.failureOf({ text: body.error_description ?? '' })?.cause,
];

export const getJson = async (url) => (await fetch(url)).json();

/** A token's claims, checked against `keys` or else against those that the broker publishes. */
export async function verified(site, token, keys?) {
  const set = createLocalJWKSet(keys ?? (await getJson(`${site.address}/keys`)));
  return (await jwtVerify(token, set, { issuer: ISSUER })).payload;
}

export const newDpopKey = () =>
  newKeyPair('ec', { namedCurve: 'P-256' }).privateKey.export({ format: 'jwk' });

/** Headers with a DPoP proof, for the token endpoint unless `claims` say otherwise. */
export async function proof(privateJwk, claims = {}) {
  const key = createPrivateKey({ key: privateJwk, format: 'jwk' });
  const jwk = createPublicKey(key).export({ format: 'jwk' });
  const jwt = new SignJWT({ htm: 'POST', htu: `${ISSUER}/token`, jti: randomUUID(), ...claims });
  return {
    dpop: await jwt.setIssuedAt().setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk }).sign(key),
  };
}

/** Has the browser stop before it reaches an upstream. */
export function stopAtUpstream({ upstreams }, browser) {
  browser.stopAt = ({ origin }) => [upstreams.corp.origin, upstreams.okta.origin].includes(origin);
  return browser;
}

/** Where a browser stands: on a page of ours, or on its way to an upstream, whose port will change. */
export function placeOf({ upstreams }, { url, status, text, forms, links, posted }) {
  const upstream = Object.keys(upstreams).find((id) => upstreams[id].origin === url.origin);
  if (upstream) return { upstream, path: url.pathname + url.search, posted };
  expect(status, `${url.href} ${text}`).toBe(200);
  return { url: url.href, forms, links };
}

export const goOnToUpstream = ({ upstreams }, browser, { upstream, path, posted }) =>
  browser.visit(upstreams[upstream].origin + path, { form: posted });

export const submit = (browser, { url, forms }, fields) =>
  browser.submit({ url: new URL(url), forms }, fields);
