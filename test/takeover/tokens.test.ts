import { randomUUID } from 'node:crypto';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { describe, expect, onTestFinished, test } from 'vitest';
import { getJson, pass } from '../oidc/support.ts';
import { client } from '../support/app.ts';
import { claimsOf, HOUR, oidcData, person, twoStrings } from './dex.ts';
import { dexSite } from './site.ts';
import { sqliteDex } from './sql-dex.ts';

const { dex, idp, start } = await dexSite(sqliteDex());
const broker = await start();

async function withKeys(keys) {
  onTestFinished(() => broker.change({}));
  await broker.change(keys);
}

const introspect = async (token, app = broker.app) => (await app.post('/token/introspect', { token })).body;
const ago = (hours) => new Date(Date.now() - hours * HOUR);

describe("a refresh token of Dex's", () => {
  test('keeps its age, for both limits and after its first use', async () => {
    await withKeys({ expiry: { refreshTokens: { absoluteLifetime: '100h', validIfNotUsedFor: '10h' } } });
    const aged = async (name, created, used) =>
      (await dex.loginAt(idp, person(name), { CreatedAt: ago(created), LastUsed: ago(used) })).token;
    expect(await broker.tryRefresh(await aged('old', 101, 1))).toBe('refresh_expired');
    expect(await broker.tryRefresh(await aged('idle', 20, 11))).toBe('refresh_expired');
    const { body } = await broker.app.refresh(await aged('near', 99, 9));
    pass(HOUR + 1000);
    expect(await broker.tryRefresh(body.refresh_token)).toBe('refresh_expired');
  });

  test('may be a bare id from the year 1, if its record has no secret', async () => {
    const never = '0001-01-01 00:00:00 UTC';
    const { record } = await dex.localLogin('root');
    await dex.put('refreshToken', { ...record, token: '', CreatedAt: never, LastUsed: never });
    const { body } = await broker.app.refresh(record.id);
    expect(await broker.tryRefresh(body.refresh_token)).toBe('ok');
  });

  test('keeps its scopes, and cannot gain one', async () => {
    const { token } = await dex.loginAt(idp, person('sue'), {
      scopes: ['openid', 'email', 'offline_access'],
    });
    expect((await broker.app.refresh(token, { scope: 'openid groups' })).body.error).toBe('invalid_scope');
    const { claims } = await broker.app.refresh(token);
    expect([claims.email, claims.name, claims.groups]).toEqual(['sue@example.com', undefined, undefined]);
  });

  test('survives an outage of the upstream, also if the app then takes it to Dex', async () => {
    const user = person('otto');
    const login = await dex.loginAt(idp, user);
    const { token: first } = login;
    idp.intercept = () => ({ status: 503 });
    expect((await broker.app.refresh(first)).status).toBeGreaterThanOrEqual(500);
    idp.intercept = undefined;
    await login.refresh(oidcData(idp.refreshTokenFor(user)));
    expect(await broker.tryRefresh(first)).toBe('dex_token_replaced');
    expect(await broker.tryRefresh(login.token)).toBe('ok');
  });

  test('lives as long as Dex goes on using it, after a first use here failed', async () => {
    await withKeys({ expiry: { idTokens: '1h', refreshTokens: { validIfNotUsedFor: '10h' } } });
    const login = await dex.loginAt(idp, person('lou'));
    idp.intercept = () => ({ status: 503 });
    await broker.app.refresh(login.token);
    idp.intercept = undefined;
    pass(48 * HOUR);
    expect(await broker.tryRefresh(login.token)).toBe('refresh_expired');
    expect(await broker.tryRefresh((await login.refresh()).token)).toBe('ok');
  });

  test('asks for a new login where its account has no userID, as the sub would change', async () => {
    const { token } = await dex.login(claimsOf({ sub: '', email: 'root@example.com' }), {
      connectorID: 'local',
    });
    expect(await broker.tryRefresh(token)).toBe('account_removed');
  });

  test('keeps the upstream token that a failed first use rotated', async () => {
    const { token } = await dex.loginAt(idp, person('flo'));
    const broken = { name: 'broken', when: 'upstream.gone == "x"', deny: { appLabels: { '*': '*' } } };
    await withKeys({ accessRules: [{ name: 'all', allow: { appLabels: { '*': '*' } } }, broken] });
    expect(await broker.tryRefresh(token)).toBe('expression_failed');
    await broker.change({});
    expect(await broker.tryRefresh(token)).toBe('ok');
  });

  test('is refused once Dex has revoked it, though a first use here had failed', async () => {
    const { token, record } = await dex.loginAt(idp, person('val'));
    idp.intercept = () => ({ status: 503 });
    await broker.app.refresh(token);
    idp.intercept = undefined;
    await dex.remove('refreshToken', record);
    expect(await broker.tryRefresh(token)).toBe('refresh_unknown');
  });

  test('gives the same successor to a repeat within reuseInterval', async () => {
    const { token } = await dex.loginAt(idp, person('rita'));
    const replies = await Promise.all([1, 2, 3].map(() => broker.app.refresh(token)));
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 200]);
    expect(new Set(replies.map(({ body }) => body.refresh_token)).size).toBe(1);
  });

  test("stays the same with disableRotation, and needs Dex's record no more", async () => {
    await withKeys({ expiry: { refreshTokens: { disableRotation: true } } });
    const { token, record } = await dex.loginAt(idp, person('dora'));
    expect((await broker.app.refresh(token)).body.refresh_token).toBe(token);
    await dex.remove('refreshToken', record);
    pass(60_000);
    expect(await broker.tryRefresh(token)).toBe('ok');
  });

  test('leaves a shared upstream token to the other client when its own login ends', async () => {
    const user = person('tia');
    const first = await (await dex.loginAt(idp, user)).refresh();
    const second = await dex.loginAt(idp, user, { clientID: 'wiki' });
    const { body } = await broker.app.refresh(first.token);
    await broker.app.post('/token/revocation', { token: body.refresh_token });
    pass(48 * HOUR);
    expect(await broker.tryRefresh(second.token, 'wiki')).toBe('ok');
  });

  test('follows a shared upstream token that Dex has rotated since a first use here failed', async () => {
    const user = person('wim');
    const first = await (await dex.loginAt(idp, user)).refresh();
    const second = await dex.loginAt(idp, user, { clientID: 'wiki' });
    idp.intercept = () => ({ status: 503 });
    await broker.app.refresh(first.token);
    idp.intercept = undefined;
    const rotated = idp.refreshTokenFor(user);
    await second.refresh(oidcData(rotated));
    expect(await broker.tryRefresh(first.token)).toBe('ok');
    expect(idp.requestsTo('/token').at(-1).form.get('refresh_token')).toBe(rotated);
  });

  test('has an upstream token of its own while it was never refreshed', async () => {
    const user = person('uma');
    const first = await dex.loginAt(idp, user);
    await dex.loginAt(idp, user, { clientID: 'wiki' });
    expect(await broker.tryRefresh(first.token)).toBe('ok');
    const sent = idp.requestsTo('/token').at(-1).form.get('refresh_token');
    expect(oidcData(sent)).toEqual(first.record.connectorData);
  });

  test('does not pass a deny rule when the groups that Dex saw are no longer listed', async () => {
    const { token } = await dex.loginAt(idp, person('vic'));
    idp.users.set('id-vic', person('vic', { groups: undefined }));
    const everywhere = { appLabels: { '*': '*' } };
    await withKeys({
      accessRules: [
        { name: 'all', allow: everywhere },
        { name: 'no', groups: ['staff'], deny: everywhere },
      ],
    });
    expect(await broker.tryRefresh(token)).toBe('groups_unknown');
  });

  test('is refused when the upstream now names someone else', async () => {
    const connectorData = oidcData(idp.refreshTokenFor(person('eve')));
    const { token } = await dex.login(claimsOf(person('adam')), { connectorData });
    expect(await broker.tryRefresh(token)).toBe('oidc_subject_changed');
  });

  test('is refused when Dex kept no upstream token, and is a fault when its record is damaged', async () => {
    const bare = await dex.login(claimsOf(person('nil')), { connectorData: oidcData('') });
    expect(await broker.tryRefresh(bare.token)).toBe('dex_upstream_unknown');
    const { token, record } = await dex.loginAt(idp, person('dan'));
    await dex.put('refreshToken', { ...record, scopes: Buffer.from('["open') });
    expect((await broker.app.refresh(token)).status).toBe(503);
    await dex.put('refreshToken', record);
    expect(await broker.tryRefresh(token)).toBe('ok');
  });

  test('can be introspected by its own client, which does not use it up', async () => {
    const { token, sub, record } = await dex.loginAt(idp, person('ines'));
    const iat = Math.floor(record.CreatedAt.getTime() / 1000);
    expect(await introspect(token)).toMatchObject({ active: true, sub, iat, ext: { groups: ['staff'] } });
    expect(await introspect(token, broker.appOf('wiki'))).toEqual({ active: false });
    expect(await introspect(twoStrings(record.id, 'guess'))).toEqual({ active: false });
    expect(await broker.tryRefresh(token)).toBe('ok');
  });

  test('is refused for a client whose tokens end with the session, which was not adopted', async () => {
    const tied = await dex.loginAt(idp, person('ted'), { SessionID: 's-1' });
    await withKeys({ sessions: {}, staticClients: [client({ refreshTokenLifetime: 'session' })] });
    expect(await broker.tryRefresh(tied.token)).toBe('session_ended');
    await broker.change({});
    expect(await broker.tryRefresh(tied.token)).toBe('ok');
  });
});

describe("an access token of Dex's", () => {
  const sub = twoStrings('id-ada', 'corp');
  const statusOf = async (claims, key?) =>
    (await broker.app.userinfo(await dex.sign(broker.issuer, { sub, ...claims }, key))).status;

  test.each([
    ['is taken', {}, 200],
    ['is taken with the jti of a newer Dex', { jti: randomUUID() }, 200],
    ['is refused once expired', { exp: 1 }, 401],
    ['is refused from another issuer', { iss: 'https://other.example.com' }, 401],
    ['is refused for a client that is gone', { aud: 'gone' }, 401],
    ['is refused for a peer that does not trust the client', { aud: ['wiki', 'app'], azp: 'app' }, 401],
    ['is refused for a password that is gone', { sub: twoStrings('id-gone', 'local') }, 401],
    ['is refused for a connector that is gone', { sub: twoStrings('id-ada', 'gone') }, 401],
    ["is not a login's ID token", { c_hash: 'x' }, 401],
  ])('%s', async (_, claims, status) => expect(await statusOf(claims)).toBe(status));

  test("is not our own ID token, though Dex's key signed that", async () => {
    const { body } = await broker.app.refresh((await dex.loginAt(idp, person('ian'))).token);
    expect(decodeProtectedHeader(body.id_token).kid).toBe(dex.keys[0].kid);
    expect((await broker.app.userinfo(body.id_token)).status).toBe(401);
    expect((await broker.app.userinfo(body.access_token)).status).toBe(200);
  });

  test.each(['access', 'refresh', 'adopted'])(
    'ends with its refresh token when the %s token is revoked',
    async (kind) => {
      const user = person(`ray-${kind}`);
      const [login, elsewhere] = [
        await dex.loginAt(idp, user),
        await dex.loginAt(idp, user, { clientID: 'wiki' }),
      ];
      const access = await dex.sign(broker.issuer, { sub: login.sub });
      const refresh =
        kind === 'adopted' ? (await broker.app.refresh(login.token)).body.refresh_token : login.token;
      const token = kind === 'access' ? access : refresh;
      expect((await broker.appOf('wiki').post('/token/revocation', { token })).status).toBe(400);
      expect((await broker.app.userinfo(access)).status).toBe(200);
      expect((await broker.app.post('/token/revocation', { token })).status).toBe(200);
      expect((await broker.app.userinfo(access)).status).toBe(401);
      expect((await broker.app.refresh(refresh)).body.error).toBe('invalid_grant');
      expect(await broker.tryRefresh(elsewhere.token, 'wiki')).toBe('ok');
    },
  );
});

describe("Dex's keys", () => {
  const kidsAt = async ({ issuer }) => (await getJson(`${issuer}/keys`)).keys.map(({ kid }) => kid);

  test('sign until the rotation that Dex had set, and are published until they expire', async () => {
    const site = await dexSite(sqliteDex());
    await site.dex.rotateKeys({
      alg: 'ES256',
      nextRotation: Date.now() + 2 * HOUR,
      expiry: Date.now() + HOUR,
    });
    const [retired, signing] = site.dex.keys;
    const own = await site.start({ expiry: { idTokens: '3h' } });
    let { token } = await site.dex.localLogin('root');
    async function signer() {
      const { body } = await own.app.refresh(token);
      token = body.refresh_token;
      return decodeProtectedHeader(body.id_token).kid;
    }
    const forged = () => site.dex.sign(own.issuer, { sub: twoStrings('id-root', 'local') }, retired);
    expect(await kidsAt(own)).toEqual([signing.kid, retired.kid]);
    expect((await own.app.userinfo(await forged())).status).toBe(200);

    pass(1.75 * HOUR + 1000);
    expect(await signer()).toBe(signing.kid);
    const [, next, ...others] = await kidsAt(own);
    expect(others).toEqual([]);
    expect((await own.app.userinfo(await forged())).status).toBe(401);
    pass(HOUR / 4 + 1000);
    expect([await signer(), await kidsAt(own)]).toEqual([next, [next, signing.kid]]);
    pass(3.5 * HOUR);
    expect(await kidsAt(own)).not.toContain(signing.kid);
  });

  test('are joined by one that Dex makes after our start, which never signs here', async () => {
    const [ours] = await kidsAt(broker);
    const { kid } = await dex.rotateKeys({ alg: 'ES256' });
    await broker.restart();
    expect(await kidsAt(broker)).toEqual(expect.arrayContaining([ours, kid]));
    expect((await kidsAt(broker))[0]).toBe(ours);
    const token = await dex.sign(broker.issuer, { sub: twoStrings('id-ada', 'corp') });
    expect((await broker.app.userinfo(token)).body).toMatchObject({ sub: decodeJwt(token).sub });
  });

  test('do not come back after an operator has deleted the ring', async () => {
    await broker.stop();
    await dex.query("DELETE FROM narthex_rows WHERE collection = 'signing-keys'");
    await broker.restart();
    const kids = await kidsAt(broker);
    expect(kids).toHaveLength(1);
    expect(dex.keys.map(({ kid }) => kid)).not.toContain(kids[0]);
  });
});
