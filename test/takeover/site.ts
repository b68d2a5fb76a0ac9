import { client, TestApp } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { account } from '../support/local-accounts.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';
import { dexOn } from './dex.ts';

/** A Dex on `store` with an OIDC upstream and a signing key. `start` puts a broker in its place. */
export async function dexSite(store, { alg = 'ES256' } = {}) {
  const [dex, idp] = [dexOn(await store), await startOidcIdp()];
  await dex.rotateKeys({ alg });
  let issuer;
  const configure =
    (more = {}) =>
    (place) => ({
      issuer: (issuer ??= place.issuer),
      storage: dex.storage,
      signer: { config: { algorithm: alg } },
      staticClients: [client(), client({ id: 'wiki' })],
      connectors: [idp.connector(`${issuer}/callback`)],
      enablePasswordDB: true,
      staticPasswords: [account('root')],
      ...more,
    });

  /** Every broker of a site has the first one's issuer. */
  async function start(more = {}, options = {}) {
    const broker = await startBroker(configure(more), options);
    const appOf = (id) => new TestApp(broker.issuer, id);
    return Object.assign(broker, {
      appOf,
      change: (keys) => broker.reload(configure({ ...more, ...keys })),
      /** `ok`, or the cause in the log. */
      async tryRefresh(token, clientId = 'app') {
        const { status, body } = await appOf(clientId).refresh(token);
        return status === 200
          ? 'ok'
          : (broker.failureOf({ text: body.error_description })?.cause ?? body.error);
      },
      warnings: () => broker.logs.filter(({ msg }) => msg === 'takeover warning').map(({ detail }) => detail),
    });
  }
  return { dex, idp, start, configure };
}
