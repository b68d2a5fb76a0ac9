import { client, TestApp } from '../../test/support/app.ts';
import { APP_ORIGIN, Browser } from '../../test/support/browser.ts';
import { freePort } from '../../test/support/ports.ts';
import { startSamlIdp } from '../../test/support/saml-idp.ts';
import { inSeconds } from '../../test/support/saml-messages.ts';
import { GROUPS, startBenchIdp } from './oidc-idp.ts';

export type Connector = 'oidc' | 'saml';

export interface Tokens {
  access_token: string;
  id_token: string;
  refresh_token: string;
}

const PEOPLE = 200;
const SAML_ATTRIBUTES = { usernameAttr: 'name', emailAttr: 'email', groupsAttr: 'groups' };

/** Two upstreams and an app, around a broker that has yet to start. */
export async function startSite() {
  const address = `127.0.0.1:${await freePort()}`;
  const issuer = `http://${address}/dex`;
  const callback = `${issuer}/callback`;
  const [oidcIdp, samlIdp] = [await startBenchIdp(PEOPLE), await startSamlIdp()];
  const setSamlGroups = (groups: string[]): void => {
    samlIdp.user = { ...samlIdp.user, attributes: { ...samlIdp.user.attributes, groups } };
  };
  setSamlGroups(GROUPS);
  const setAssertionLifetime = (seconds: number): void => {
    const edit = (xml: string) =>
      xml.replaceAll(/ NotOnOrAfter="[^"]+/g, ` NotOnOrAfter="${inSeconds(seconds)}`);
    samlIdp.variant = { edit };
  };
  const app = new TestApp(issuer);

  /** Only keys that Dex has too. */
  const config = {
    issuer,
    web: { http: address },
    oauth2: { skipApprovalScreen: true },
    staticClients: [client()],
    connectors: [
      oidcIdp.connector(callback),
      samlIdp.connector(callback, { id: 'saml', config: { ...samlIdp.dexKeys(), ...SAML_ATTRIBUTES } }),
    ],
  };

  /** Dex gives SAML logins no refresh token, so none is asked for. */
  const authUrl = (connector: Connector): string =>
    app.authUrl({
      connector_id: connector,
      scope: `openid profile email groups${connector === 'oidc' ? ' offline_access' : ''}`,
    });

  /** A new browser's way from the app and back to it. `route` may send each step to another replica. */
  async function fetchCode(connector: Connector, route = (url: URL): URL => url): Promise<string> {
    const page = await Object.assign(new Browser(), { route }).visit(authUrl(connector));
    for (const record of [samlIdp.requests, samlIdp.received, samlIdp.sent]) record.length = 0;
    const code = page.url.origin === APP_ORIGIN && page.url.searchParams.get('code');
    if (!code) throw new Error(`a login ended with ${page.status} at ${page.url.pathname}: ${page.text}`);
    return code;
  }

  function tokensOf({ status, body }): Tokens {
    if (status !== 200) throw new Error(`/token answered ${status}: ${JSON.stringify(body)}`);
    return body;
  }

  return {
    config,
    app,
    oidcIdp,
    setSamlGroups,
    setAssertionLifetime,
    authUrl,
    fetchCode,
    login: async (connector: Connector) => tokensOf(await app.redeem(await fetchCode(connector))),
    refresh: async (tokens: Tokens) => tokensOf(await app.refresh(tokens.refresh_token)),
  };
}

export type Site = Awaited<ReturnType<typeof startSite>>;
