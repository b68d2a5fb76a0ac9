import { decodeProtectedHeader } from 'jose';
import { beforeAll, describe, expect, test } from 'vitest';
import { getJson, verified } from '../oidc/support.ts';
import { KEY } from '../store/support.ts';
import { narthex } from '../support/cli.ts';
import { enterPassword } from '../support/local-accounts.ts';
import { MIRA } from '../support/oidc-idp.ts';
import { dexId, oidcData, person, SCOPES, twoStrings } from './dex.ts';
import { dexSite } from './site.ts';

/** What a takeover must do wherever Dex kept its records. `makeStore` gives an empty store of Dex's. */
export function describeTakeover(title, makeStore) {
  describe(`a takeover on ${title}`, () => {
    let dex, idp, broker, replica;

    beforeAll(async () => {
      const site = await dexSite(makeStore(), { alg: 'RS256' });
      ({ dex, idp } = site);
      await dex.rotateKeys();
      await dex.client('Billing_API', { trustedPeers: ['app'] });
      await dex.client('odd', { redirectURIs: ['no URI'] });
      await dex.password('bruno', { groups: ['ops'], name: 'Bruno Berg', emailVerified: false });
      await dex.password('chloe');
      await dex.connector(idp.connector('http://127.0.0.1:1/callback', { id: 'partner' }));
      const storage = { ...dex.storage, encryptionKey: KEY };
      const keys = { storage, expiry: { refreshTokens: { reuseInterval: '0s' } } };
      const both = await Promise.all([site.start(keys), site.start(keys)]);
      [broker, replica] = both[0].logs.some(({ issuer }) => issuer === both[0].issuer)
        ? both
        : both.toReversed();
    });

    test("publishes Dex's keys as Dex did, and signs with its signing key, on replicas that start together", async () => {
      const keys = dex.keys.map(({ publicJwk }) => publicJwk).toReversed();
      for (const { issuer, app } of [broker, replica]) {
        expect(await getJson(`${issuer}/keys`)).toEqual({ keys });
        const { body } = await app.refresh((await dex.localLogin('root')).token);
        expect(decodeProtectedHeader(body.id_token).kid).toBe(keys[0].kid);
      }
    });

    test("takes Dex's access tokens, under a retired key too, at userinfo and introspection", async () => {
      const claims = { sub: twoStrings('id-ida', 'corp'), email: 'ida@example.com', groups: ['staff'] };
      for (const key of dex.keys) {
        const token = await dex.sign(broker.issuer, claims, key);
        expect(await verified(broker, token)).toMatchObject(claims);
        expect(await replica.app.userinfo(token)).toMatchObject({ status: 200, body: claims });
        expect((await broker.app.post('/token/introspect', { token })).body).toMatchObject({
          active: true,
          client_id: 'app',
          sub: claims.sub,
          token_use: 'access_token',
          ext: { email: claims.email, groups: claims.groups },
        });
      }
    });

    test("refreshes through the connector with Dex's sub and nonce, and goes on with a token of ours", async () => {
      const login = await dex.loginAt(idp, MIRA);
      const before = await dex.dump();
      idp.users.set(MIRA.sub, { ...MIRA, groups: ['on-call'] });
      const { body, claims } = await broker.app.refresh(login.token);
      const { iat: _iat, exp: _exp, jti: _jti, at_hash: _hash, ...lasting } = claims;
      expect(lasting).toEqual({
        ...MIRA,
        iss: broker.issuer,
        aud: 'app',
        sub: login.sub,
        nonce: 'n-1',
        groups: ['on-call'],
      });

      await replica.restart();
      const next = await replica.app.refresh(body.refresh_token);
      expect(next.claims.sub).toBe(login.sub);
      expect(await replica.tryRefresh(login.token)).toBe('refresh_reused');
      expect(await broker.tryRefresh(next.body.refresh_token)).toBe('refresh_unknown');
      expect(await broker.tryRefresh(login.token)).toBe('dex_token_spent');
      expect(await dex.dump()).toEqual(before);
    });

    test('serves a stored client, connector and password, a peer, and a long id beyond ASCII', async () => {
      const user = person('g', { sub: `CN=Günther Groß,${'OU=Unit,'.repeat(20)}DC=example` });
      const scopes = [...SCOPES, 'federated:id', 'audience:server:client_id:Billing_API'];
      const partner = await dex.loginAt(idp, user, { connectorID: 'partner', scopes });
      expect((await broker.app.refresh(partner.token)).claims).toMatchObject({
        sub: partner.sub,
        aud: ['Billing_API', 'app'],
        azp: 'app',
        federated_claims: { connector_id: 'partner', user_id: user.sub },
      });
      const bruno = await dex.localLogin('bruno', { clientID: 'Billing_API' });
      const said = { sub: bruno.sub, name: 'Bruno Berg', groups: ['ops'], email_verified: false };
      expect((await replica.appOf('Billing_API').refresh(bruno.token)).claims).toMatchObject(said);
      expect((await enterPassword(broker.app, 'Bruno@example.com')).claims).toMatchObject(said);
      expect((await enterPassword(broker.app, 'chloe@example.com')).claims.email_verified).toBe(true);
      expect([...broker.warnings(), ...replica.warnings()]).toContainEqual(
        expect.stringMatching(/client "odd" is left out: redirectURIs/),
      );
    });

    test('follows a token that Dex rotates after our start, and a replaced secret revokes nothing', async () => {
      const user = person('rolf');
      const login = await dex.loginAt(idp, user);
      const { token: replaced } = login;
      await login.refresh(oidcData(idp.refreshTokenFor(user)));
      expect(await broker.tryRefresh(replaced)).toBe('dex_token_replaced');
      const { body } = await replica.app.refresh(login.token);
      expect(await broker.tryRefresh(replaced)).toBe('dex_token_spent');
      await login.refresh();
      expect(await broker.tryRefresh(login.token)).toBe('dex_token_spent');
      expect(await broker.tryRefresh(body.refresh_token)).toBe('ok');
    });

    test('keeps an upstream token that works once shared among clients, whichever refreshes first', async () => {
      const user = person('sam');
      const first = await (await dex.loginAt(idp, user)).refresh();
      const second = await dex.loginAt(idp, user, { clientID: 'wiki' });
      let tokens = [first.token, second.token];
      for (let round = 0; round < 2; round++) {
        const replies = await Promise.all([
          broker.app.refresh(tokens[0]),
          replica.appOf('wiki').refresh(tokens[1]),
        ]);
        expect(replies.map(({ claims }) => claims?.sub)).toEqual([first.sub, first.sub]);
        tokens = replies.map(({ body }) => body.refresh_token);
      }
    });

    test('uses the upstream token once when replicas race for a first refresh', async () => {
      const user = person('rae');
      const { token } = await dex.loginAt(idp, user);
      const asked = idp.requestsTo('/token').length;
      const replies = await Promise.all(
        [broker, replica, broker, replica].map(({ app }) => app.refresh(token)),
      );
      expect(new Set(replies.flatMap(({ body }) => body.refresh_token ?? [])).size).toBe(1);
      const sent = idp
        .requestsTo('/token')
        .slice(asked)
        .map(({ form }) => form.get('refresh_token'));
      expect(sent).toEqual([...new Set(sent)]);
    });

    test('refuses what Dex would refuse', async () => {
      const replaced = await dex.localLogin('chloe');
      const live = await dex.localLogin('chloe');
      const orphan = await dex.localLogin('deleted');
      expect(await broker.tryRefresh(replaced.token)).toBe('dex_token_revoked');
      expect(await broker.tryRefresh(orphan.token)).toBe('account_removed');
      expect(await broker.tryRefresh(twoStrings(dexId(), dexId()))).toBe('refresh_unknown');
      expect(await broker.tryRefresh(live.record.id)).toBe('dex_token_replaced');
      expect((await broker.appOf('wiki').refresh(live.token)).body.error).toBe('invalid_grant');
      expect(await broker.tryRefresh(live.token)).toBe('ok');
    });

    test('lets an operator revoke someone whom only Dex knows, and reports on the rest', async () => {
      const [gone, other] = [await dex.loginAt(idp, person('gil')), await dex.loginAt(idp, person('hal'))];
      const revoked = await narthex(['users', 'revoke', broker.file, 'Gil@example.com']);
      expect(revoked.stdout, revoked.stderr).toContain('the tokens of 1 login');
      expect(await replica.tryRefresh(gone.token)).toBe('dex_token_revoked');
      const { stdout } = await narthex(['takeover', broker.file, '--dry-run']);
      expect(stdout).toContain('1 left out: its user, client or connector was revoked here');
      expect(stdout).toContain('Billing_API: adopted earlier');
      expect(await replica.tryRefresh(other.token)).toBe('ok');
    });
  });
}
