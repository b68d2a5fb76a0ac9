import { beforeAll, describe, expect, test } from 'vitest';
import { TestApp } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';
import { startSamlIdp } from '../support/saml-idp.ts';
import { OFFLINE } from './outage.ts';
import { times } from './support.ts';

const RATE_LIMIT = 10;

/** `makeStorage` gives a `storage` section that leads to an empty store, which replicas can share. */
export function describeReplicas(title, makeStorage, { sharesRateLimit = true } = {}) {
  describe(`two replicas on ${title}`, () => {
    let idp;
    let replicas;

    beforeAll(async () => {
      idp = await startOidcIdp();
      const [storage, samlIdp] = [await makeStorage(), await startSamlIdp()];
      let issuer;
      // Together, so that they race to make the first keys.
      replicas = await times(2, () =>
        startBroker((place) => {
          issuer ??= place.issuer;
          return {
            issuer,
            web: {
              http: `127.0.0.1:${place.port}`,
              clientRemoteIP: { header: 'X-Forwarded-For' },
              rateLimit: { api: RATE_LIMIT },
            },
            storage,
            connectors: [idp.connector(`${issuer}/callback`), samlIdp.connector(`${issuer}/callback`)],
          };
        }),
      );
      if (replicas[0].issuer !== issuer) replicas.reverse();
    });

    const appAt = (turn) => new TestApp(replicas[turn % 2].issuer);
    const start = (connector) => appAt(0).authUrl({ ...OFFLINE, connector_id: connector });

    function alternatingBrowser(turn) {
      const { issuer } = replicas[0];
      const route = (url) =>
        url.href.startsWith(issuer) ? url.href.replace(issuer, appAt(turn++).issuer) : url;
      return Object.assign(new Browser(), { route });
    }
    const codeOf = async (connector, turn = 0) =>
      (await alternatingBrowser(turn).visit(start(connector))).url.searchParams.get('code');

    test('publish the same keys', async () => {
      const [first, second] = await times(2, async (turn) =>
        (await fetch(`${appAt(turn).issuer}/keys`)).json(),
      );
      expect(first.keys).not.toEqual([]);
      expect(second).toEqual(first);
    });

    test.each([
      ['corp', 0],
      ['corp', 1],
      ['okta', 0],
      ['okta', 1],
    ])('take turns at every step of a login at %s, from replica %i', async (connector, turn) => {
      const redeemed = await appAt(turn).redeem(await codeOf(connector, turn));
      expect(redeemed.claims).toMatchObject({ iss: replicas[0].issuer, email: 'mira@example.com' });
      const refreshed = await appAt(turn + 1).refresh(redeemed.body.refresh_token);
      expect((await appAt(turn).userinfo(refreshed.body.access_token)).body.sub).toBe(redeemed.claims.sub);
    });

    test('redeem a raced code once', async () => {
      const code = await codeOf('corp');
      const replies = await times(10, (turn) => appAt(turn).redeem(code));
      expect(replies.map(({ body }) => body.error).filter((error) => error !== 'invalid_grant')).toEqual([
        undefined,
      ]);
    });

    test('give a raced refresh one successor, and ask the upstream once', async () => {
      const { body } = await appAt(0).redeem(await codeOf('corp'));
      const asked = idp.requestsTo('/token').length;
      const replies = await times(10, (turn) => appAt(turn).refresh(body.refresh_token));
      expect(replies.map(({ status }) => status)).toEqual(Array(10).fill(200));
      expect(new Set(replies.map((reply) => reply.body.refresh_token)).size).toBe(1);
      expect(idp.requestsTo('/token')).toHaveLength(asked + 1);
    });

    test('accept a raced SAML response from its own browser alone, until the app has its tokens', async () => {
      const browser = Object.assign(new Browser(), { stopAt: (url) => url.pathname === '/dex/callback' });
      const { posted } = await browser.visit(start('okta'));
      browser.stopAt = () => false;
      const post = (from, turn) => from.visit(`${appAt(turn).issuer}/callback`, { form: posted });
      const causeOf = (page) => replicas.map((replica) => replica.failureOf(page)).find(Boolean)?.cause;

      const [own, copies] = await Promise.all([
        times(6, (turn) => post(browser, turn)),
        times(6, (turn) => post(new Browser(), turn)),
      ]);
      expect(own.map(({ url }) => url.searchParams.has('code'))).toEqual(Array(6).fill(true));
      expect(copies.map(causeOf)).toEqual(Array(6).fill('wrong_browser'));

      expect((await appAt(0).redeem(own[0].url.searchParams.get('code'))).status).toBe(200);
      expect((await times(2, (turn) => post(browser, turn))).map(causeOf)).toEqual([
        'login_stale',
        'login_stale',
      ]);
    });

    test(sharesRateLimit ? 'share one rate limit' : 'have a rate limit each', async () => {
      const headers = { 'x-forwarded-for': '203.0.113.9' };
      const replies = await times(RATE_LIMIT * 3, (turn) =>
        fetch(`${appAt(turn).issuer}/userinfo`, { headers }),
      );
      expect(replies.filter(({ status }) => status !== 429)).toHaveLength(
        RATE_LIMIT * (sharesRateLimit ? 1 : 2),
      );
    });
  });
}
