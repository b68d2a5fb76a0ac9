import { client } from '../../support/app.ts';
import { startBroker } from '../../support/broker.ts';
import { APP_ORIGIN, Browser } from '../../support/browser.ts';
import { startSamlIdp } from '../../support/saml-idp.ts';

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const START_URL = `${APP_ORIGIN}/start`;

/** The claim `uid` shows the user's id at the IdP, which `sub` only encodes. */
export const appEntry = (more = {}) =>
  client({ claims: { uid: 'user.id' }, initiateLoginURI: START_URL, ...more });

/** Replaces text, and fails if there is none to replace, so that no case passes by changing nothing. */
export const swap = (pattern, replacement) => (xml) => {
  const changed = xml.replace(pattern, replacement);
  if (changed === xml) throw new Error(`${pattern} is not in the XML`);
  return changed;
};

/**
 * One IdP and one broker. `configs(idp, place)` gives each connector's `config` by its id; the first is the
 * default. `top` holds other top-level keys, and the rest goes to `startSamlIdp`.
 */
export async function startRig(configs = () => ({ okta: {} }), { top = {}, idp: given, ...options } = {}) {
  const idp = given ?? (await startSamlIdp(options));
  let ids;
  const broker = await startBroker((place) => {
    const entries = Object.entries(configs(idp, place));
    ids = entries.map(([id]) => id);
    return {
      staticClients: [appEntry()],
      connectors: entries.map(([id, config]) => idp.connector(place.callback, { id, config })),
      ...(typeof top === 'function' ? top(place) : top),
    };
  });
  const outcome = async (page) => ({ ...(await broker.app.finish(page)), failure: broker.failureOf(page) });
  const authUrl = ({ via = ids[0], ...params }) => broker.app.authUrl({ connector_id: via, ...params });
  return {
    idp,
    broker,
    /** A whole login. `variant` is the IdP's, `via` is a connector's id, and `params` go to /auth. */
    async signIn(variant = {}, { browser = new Browser(), ...params } = {}) {
      idp.variant = variant;
      return outcome(await browser.visit(authUrl(params)));
    },
    /** Stops before the IdP's answer reaches the broker. `post` sends `form`, with any fields replaced. */
    async hold(variant = {}, params = {}) {
      idp.variant = variant;
      const browser = new Browser();
      browser.stopAt = (url) => url.href === broker.callback;
      const { posted: form } = await browser.visit(authUrl(params));
      const post = async (fields = {}) =>
        outcome(
          await browser.visit(broker.callback, { form: { ...form, ...fields }, from: new URL(idp.origin) }),
        );
      return { form, post };
    },
    warnings: (pattern) =>
      broker.logs.filter((line) => /warn/i.test(line.level) && pattern.test(JSON.stringify(line))),
  };
}
