import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { Browser } from '../../support/browser.ts';
import { readMessage } from '../../support/saml-app.ts';
import { makeIdpKeys, SAML_MIRA, SAML_NOAH } from '../../support/saml-idp.ts';
import { inSeconds, SAML, signWithXmlCrypto } from '../../support/saml-messages.ts';
import { startRig, swap } from './support.ts';

const strangerKeys = await makeIdpKeys();
const rig = await startRig(
  (idp) => ({
    okta: {},
    post: { entityIssuer: 'post', requestBinding: 'post' },
    dex: { entityIssuer: 'dex', ...idp.dexKeys() },
    'dex-slo': { entityIssuer: 'dex-slo', ...idp.dexKeys(), sloURL: `${idp.origin}/slo` },
    off: { entityIssuer: 'off', singleLogout: false },
  }),
  { top: { sessions: {} } },
);
const { idp, broker } = rig;

beforeEach(() => void (idp.received.length = 0));
afterEach(() => void vi.useRealTimers());

async function startSession(variant = {}, via = 'okta') {
  const browser = new Browser();
  const { tokens } = await rig.signIn(variant, { browser, via });
  return {
    isLive: async () => Boolean((await broker.app.signIn({ prompt: 'none' }, browser)).claims),
    logOut: () => browser.visit(`${broker.issuer}/logout?id_token_hint=${tokens.id_token}`),
  };
}

describe('a logout that begins at an app', () => {
  test.each([
    ['okta', 'redirect'],
    ['post', 'post'],
    ['dex-slo', 'redirect'],
  ])('at %s, sends a signed %s that repeats the NameID and the session', async (via, binding) => {
    const session = await startSession({ edit: swap('<saml:NameID ', '$&SPNameQualifier="a&amp;b" ') }, via);
    expect((await session.logOut()).text).toContain('You are signed out');
    const request = idp.received.at(-1);
    expect(request).toMatchObject({ type: 'LogoutRequest', binding });
    expect(request.params.has('Signature') || request.xml.includes('<ds:SignatureValue>')).toBe(true);
    for (const part of ['SPNameQualifier="a&amp;b"', 'persistent"', '>mira-1<', 'SessionIndex>session-1<']) {
      expect(request.xml).toContain(part);
    }
    expect(await session.isLive()).toBe(false);
  });

  test.each(['okta', 'post'])("at %s, repeats the IdP's text literally", async (via) => {
    const text = 'a{ID}{NameID}$&amp;&lt;b>&quot;&#13;&#9;z';
    const edit = swap(
      /<saml:NameID (.*?)>mira-1/,
      (_, rest) => `<saml:NameID NameQualifier="${text}" ${rest}>${text}`,
    );
    await (await startSession({ edit }, via)).logOut();
    const literal = 'a{ID}{NameID}$&<b>"\r\tz';
    expect(readMessage(idp.received.at(-1).xml).one('NameID')).toMatchObject({
      NameQualifier: literal,
      text: literal,
    });
  });

  test.each(['dex', 'off'])('at %s, ends our session and leaves the IdP alone', async (via) => {
    const session = await startSession({}, via);
    expect((await session.logOut()).text).toContain('You are signed out');
    expect([await session.isLive(), idp.received.at(-1).type]).toEqual([false, 'AuthnRequest']);
  });

  test('finishes, with a warning, when the IdP reports a failure', async () => {
    const session = await startSession({ logout: swap('status:Success', 'status:Responder') });
    expect((await session.logOut()).text).toContain('You are signed out');
    expect(rig.warnings(/did not end all/)).toMatchObject([{ status: `${SAML}:status:Responder` }]);
  });

  test.each([
    ['saml_wrong_issuer', swap('<saml:Issuer>', '$&x')],
    ['logout_stale', swap('InResponseTo="_', '$&x')],
  ])('has ended the session even if the answer is refused as %s', async (cause, logout) => {
    const session = await startSession({ logout });
    expect([broker.failureOf(await session.logOut()).cause, await session.isLive()]).toEqual([cause, false]);
  });
});

describe('a logout that begins at the IdP', () => {
  const send = (options) => new Browser().visit(idp.logoutUrl(broker.issuer, options));
  const post = (xml) =>
    new Browser().visit(`${broker.issuer}/connectors/okta/logout`, { form: { SAMLRequest: btoa(xml) } });

  test('ends the session, and gets a signed answer with its RelayState', async () => {
    const session = await startSession();
    await send({ edit: swap(/ ID="[^"]+/, ' ID="_asked') });
    const { type, relayState, params, xml } = idp.received.at(-1);
    expect([type, relayState, params.has('Signature')]).toEqual(['LogoutResponse', 'idp-state', true]);
    expect(xml).toMatch(/InResponseTo="_asked".*status:Success/);
    expect(await session.isLive()).toBe(false);
  });

  test('may be posted, if signed and unchanged', async () => {
    const session = await startSession();
    const signed = signWithXmlCrypto(idp.logoutRequest(broker.issuer), 'LogoutRequest', idp.keys);
    expect(broker.failureOf(await post(swap('mira-1', 'noah-2')(signed))).cause).toBe('saml_digest_mismatch');
    expect(broker.failureOf(await post(idp.logoutRequest(broker.issuer))).cause).toBe('saml_unsigned');
    // Ours ignores what is in a KeyInfo, and xml-crypto refuses a second copy of the signature.
    const doubled = swap('<ds:KeyInfo>', `$&${/<ds:Signature .*<\/ds:Signature>/.exec(signed)[0]}`)(signed);
    expect(broker.failureOf(await post(doubled)).cause).toBe('saml_verifiers_disagree');
    expect(await session.isLive()).toBe(true);
    await post(signed);
    expect(await session.isLive()).toBe(false);
  });

  test("ends the named session, or else all of that person's at that connector", async () => {
    const [desk, phone] = ['desk', 'phone'].map((sessionIndex) => ({ ...SAML_MIRA, sessionIndex }));
    const sessions = [];
    for (const user of [desk, phone, SAML_NOAH]) sessions.push(await startSession({ user }));
    sessions.push(await startSession({ user: desk }, 'post'));
    const live = () => Promise.all(sessions.map((session) => session.isLive()));
    await send({ user: desk });
    expect(await live()).toEqual([false, true, true, true]);
    await send();
    expect(await live()).toEqual([false, false, true, true]);
  });

  const issued = (seconds) => swap(/IssueInstant="[^"]+/, `IssueInstant="${inSeconds(seconds)}`);
  test.each([
    ['saml_unsigned', { keys: null }],
    ['saml_unknown_key', { keys: strangerKeys }],
    ['saml_wrong_issuer', { edit: swap('<saml:Issuer>', '$&x') }],
    ['saml_wrong_destination', { edit: swap('/okta/', '/post/') }],
    ['saml_wrong_destination', { edit: swap(/Destination="[^"]+"/, '') }],
    ['saml_expired', { edit: issued(-3600) }],
    ['saml_not_yet_valid', { edit: issued(3600) }],
    ['saml_no_user_id', { edit: swap('mira-1', '') }],
    ['saml_unexpected_element', { edit: swap(/LogoutRequest/g, 'AuthnRequest') }],
    ['saml_too_large', { edit: (xml) => xml.padEnd(1_000_000) }],
    ['saml_too_dense', { edit: swap('<saml:NameID', `${'<a b="" c=""/>'.repeat(334).padEnd(60_000)}$&`) }],
  ])('is refused as %s, and ends nothing', async (cause, options) => {
    const session = await startSession();
    expect([broker.failureOf(await send(options)).cause, await session.isLive()]).toEqual([cause, true]);
  });

  test('cannot be replayed against a later session', async () => {
    const url = idp.logoutUrl(broker.issuer);
    await new Browser().visit(url);
    const session = await startSession();
    const page = await new Browser().visit(url);
    expect([broker.failureOf(page).cause, await session.isLive()]).toEqual(['saml_replayed', true]);
  });
});

test("a session ends at the IdP's SessionNotOnOrAfter", async () => {
  const session = await startSession({ user: { ...SAML_MIRA, sessionEnd: inSeconds(300) } });
  expect(await session.isLive()).toBe(true);
  vi.setSystemTime(Date.now() + 301_000);
  expect(await session.isLive()).toBe(false);
});
