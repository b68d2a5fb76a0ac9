// The IdP, the app and the browser of private-network.ts.
import { inspect } from 'node:util';
import { Agent, setGlobalDispatcher } from 'undici';
import { REDIRECT_URI, TestApp } from '../../support/app.ts';
import { Browser } from '../../support/browser.ts';
import { startOidcIdp } from '../../support/oidc-idp.ts';

const idp = await startOidcIdp();

const calls = {
  connector: (issuer) => idp.connector(`${issuer}/callback`),

  /** Gives the ID token's claims. */
  async signIn({ issuer, id, secret, redirect_uri = REDIRECT_URI, ca }) {
    // No connection is kept from an earlier container.
    setGlobalDispatcher(new Agent({ connect: { ca } }));
    const app = new TestApp(issuer, id, secret);
    const browser = new Browser();
    browser.stopAt = (url) => url.href.startsWith(redirect_uri);
    const page = await browser.visit(app.authUrl({ redirect_uri }));
    const code = page.url.searchParams.get('code');
    const { claims, body } = await app.redeem(code, { redirect_uri });
    if (!claims) throw new Error(`no login: ${page.url.href} ${page.text} ${JSON.stringify(body)}`);
    return claims;
  },
};

process.on('disconnect', () => process.exit());
process.on('message', async ({ name, args }) => {
  try {
    process.send({ value: await calls[name](...args) });
  } catch (error) {
    process.send({ error: inspect(error) });
  }
});
process.send({});
