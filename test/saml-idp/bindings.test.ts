import { describe, expect, test } from 'vitest';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import { MIRA, startOidcIdp } from '../support/oidc-idp.ts';
import { publishedCertificates, readMessage, samlApp, SLO_URL, TestSamlApp } from '../support/saml-app.ts';

const TEXT = `a{ID}{Issuer}$&$'<b>"'&amp;]]>\u0085\u2028\u2029é😀z`;
/** A NameID may hold no control character. */
const NAME_ID = TEXT.replace('\u0085', '');
const ENTITY_ID = `urn:${TEXT}`;
const ENDINGS = { query: '?tenant=a&b=c', empty: '?', fragment: '#top', both: '?a=é#top' };

const idp = await startOidcIdp();
idp.user = { ...MIRA, name: TEXT, preferred_username: NAME_ID };
const broker = await startBroker(({ callback }) => ({
  connectors: [idp.connector(callback)],
  sessions: { ssoSharedWithDefault: 'all' },
  samlProvider: { entityID: ENTITY_ID },
  samlApps: [
    samlApp('wiki', { sloURL: SLO_URL }),
    ...['redirect', 'post'].map((sloBinding) =>
      samlApp(sloBinding, {
        sloURL: SLO_URL,
        sloBinding,
        nameIDFormat: 'unspecified',
        nameID: 'user.username',
        attributes: { [`${TEXT}\t\r\n`]: 'user.name' },
      }),
    ),
    ...Object.entries(ENDINGS).map(([id, ending]) => samlApp(id, { sloURL: SLO_URL + ending })),
  ],
}));
const [certificate] = await publishedCertificates(broker.issuer);
const app = (id) => new TestSamlApp(broker.issuer, id);

async function logoutAnswer(id, options) {
  return app(id).logOut(await app(id).signIn(), options);
}

describe('a signed redirect', () => {
  test.each(["/o'brien", "Zoë's 😀 (1)*!~", '&Signature=a&SAMLResponse=b#c%27', '/plain'])(
    'returns the RelayState %s, and verifies as a browser sends it',
    async (relayState) => {
      const answer = await logoutAnswer('wiki', { relayState });
      expect([answer.relayState, answer.signedBy(certificate)]).toEqual([relayState, ['LogoutResponse']]);
    },
  );

  test.each(Object.entries(ENDINGS))("keeps the app's address whole: %s", async (id, ending) => {
    const { page, header, relayState, signedBy } = await logoutAnswer(id, { relayState: "it's" });
    const given = new URL(SLO_URL + ending);
    expect([header.Destination, page.url.hash, relayState]).toEqual([SLO_URL + ending, given.hash, "it's"]);
    expect([...page.url.searchParams.keys()]).toEqual([
      ...given.searchParams.keys(),
      'SAMLResponse',
      'RelayState',
      'SigAlg',
      'Signature',
    ]);
    expect(signedBy(certificate)).toEqual(['LogoutResponse']);
  });
});

describe('text that looks like a template tag or like markup', () => {
  test.each(['redirect', 'post'])('is literal in a response, and in a logout request by %s', async (id) => {
    const browser = new Browser();
    const login = await app(id).signIn({ browser });
    expect(login.signedBy(certificate)).toEqual(['Response', 'Assertion']);
    expect(login.attributes[`${TEXT}\t\r\n`]).toEqual([TEXT]);

    const request = await app('wiki').logOut(await app('wiki').signIn({ browser }), { browser });
    expect([request.one('Issuer').text, request.nameId]).toEqual([ENTITY_ID, NAME_ID]);
    expect(request.signedBy(certificate)).toEqual(['LogoutRequest']);
  });

  test('is literal in our metadata', async () => {
    const xml = await (await fetch(`${broker.issuer}/saml/metadata`)).text();
    expect(readMessage(xml).header.entityID).toBe(ENTITY_ID);
    expect(xml).not.toMatch(/[\u0085\u2028\u2029]/);
  });
});
