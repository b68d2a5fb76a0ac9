import { deflateRawSync } from 'node:zlib';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Browser } from '../../support/browser.ts';
import { makeIdpKeys, SAML_MIRA } from '../../support/saml-idp.ts';
import { inSeconds } from '../../support/saml-messages.ts';
import { HOUR, MINUTE, startRig, swap } from './support.ts';

const expiredKeys = await makeIdpKeys(Date.parse('2005-01-01'));
const rig = await startRig((idp) => ({
  okta: {},
  fleet: { entityIssuer: 'fleet' },
  strict: { rejectSHA1: true, clockSkew: '5s' },
  expired: { ...idp.dexKeys(), caData: btoa(expiredKeys.certificate) },
  unchecked: { ssoURL: `${idp.origin}/sso`, insecureSkipSignatureValidation: true },
  short: { refreshLifetime: '1h' },
}));
const { broker } = rig;

afterEach(() => void vi.useRealTimers());

const result = ({ claims, failure }) => failure?.cause ?? claims.uid;
const outcome = async (variant, via) => result(await rig.signIn(variant, { via }));
const later = (ms) => vi.setSystemTime(Date.now() + ms);

describe('signatures', () => {
  test.each(['assertion', 'response', 'both'])('signed: %s', async (signed) => {
    expect(await outcome({ signed })).toBe('mira-1');
    expect(await outcome({ signed, tamper: swap('mira-1', 'noah-2') })).toBe('saml_digest_mismatch');
  });

  test('SHA-1 works with one warning, and rejectSHA1 refuses it in a signature or a digest', async () => {
    expect(rig.warnings(/signs with SHA-1/)).toEqual([]);
    for (const signing of [{ hash: 'sha1', digest: 'sha256' }, { digest: 'sha1' }]) {
      expect(await outcome({ signing })).toBe('mira-1');
      expect(await outcome({ signing }, 'strict')).toBe('saml_sha1_refused');
    }
    expect(rig.warnings(/signs with SHA-1/)).toHaveLength(1);
    expect(await outcome({ signing: { hash: 'sha512' } }, 'strict')).toBe('mira-1');
  });

  test('a pinned certificate that has expired works, with a warning', async () => {
    expect(await outcome({ keys: expiredKeys }, 'expired')).toBe('mira-1');
    expect(rig.warnings(/expired on 2014/)).toHaveLength(1);
  });

  test('insecureSkipSignatureValidation skips only the signature, with a warning', async () => {
    expect(await outcome({ signed: 'none' })).toBe('saml_unsigned');
    expect(await outcome({ signed: 'none' }, 'unchecked')).toBe('mira-1');
    const edit = swap('<saml:Audience>', '$&x');
    expect(await outcome({ signed: 'none', edit }, 'unchecked')).toBe('saml_wrong_audience');
    expect(rig.warnings(/anyone can sign in as any user/)).toHaveLength(1);
  });
});

describe('responses as IdPs write them', () => {
  test.each([
    ['no Destination', swap(/ Destination="[^"]+"/, '')],
    ['an Issuer in the assertion only', swap(/<saml:Issuer>.*?<\/saml:Issuer>/, '')],
    ['InResponseTo in the assertion only', swap(/ InResponseTo="[^"]+"/, '')],
    ['other audiences beside ours', swap('<saml:Audience>', '$&urn:other</saml:Audience>$&')],
    ['OneTimeUse', swap('</saml:Conditions>', '<saml:OneTimeUse/>$&')],
    ['Conditions with no times', swap(/<saml:Conditions [^>]+/, '<saml:Conditions')],
    [
      'a confirmation for another address too',
      swap(
        /<saml:SubjectConfirmation .*<\/saml:SubjectConfirmation>/,
        (ours) => ours.replace('Recipient="', '$&x') + ours,
      ),
    ],
    ['times with seven decimals', swap(/(\.\d{3})Z/g, '$14567Z')],
    ['times with an offset', swap(/(\.\d{3})Z/g, '+00:00')],
    ['times with no zone', swap(/(\.\d{3})Z/g, '')],
    [
      'Extensions',
      swap('<samlp:Status>', '<samlp:Extensions><v:a xmlns:v="urn:vendor"/></samlp:Extensions>$&'),
    ],
  ])('%s', async (_, edit) => {
    expect(await outcome({ edit })).toBe('mira-1');
  });

  test('Entra may put spn: before our entity ID, and nothing else', async () => {
    expect(await outcome({ edit: swap('>fleet<', '>spn:fleet<') }, 'fleet')).toBe('mira-1');
    expect(await outcome({ edit: swap('>fleet<', '>spn:fleet2<') }, 'fleet')).toBe('saml_wrong_audience');
  });

  const encoded = (text, encoding) => Buffer.from(text, encoding).toString('base64');
  test.each([
    [
      'a BOM and a declaration',
      (xml) => encoded(`\ufeff<?xml version="1.0" encoding="UTF-8"?>\r\n${xml}\r\n`),
    ],
    ['UTF-16', (xml) => encoded(`\ufeff${xml}`, 'utf16le')],
    ['base64 in lines', (xml) => encoded(xml).replace(/.{76}/g, '$&\r\n')],
    ['base64 without padding', (xml) => encoded(xml).replaceAll('=', '')],
    ['plus signs that became spaces', (xml) => encoded(`${xml}   `).replaceAll('+', ' ')],
    [
      'indented lines, with plus signs that became spaces',
      (xml) =>
        ` ${encoded(`${xml}<!--${'>'.repeat(9)}-->\n`)
          .replace(/[^+]{60}(?=[^+])/g, '$&\n\t ')
          .replaceAll('+', ' ')}\n`,
    ],
    ['deflated XML', (xml) => encoded(deflateRawSync(xml))],
  ])('%s', async (_, encode) => {
    const { form, post } = await rig.hold();
    expect(result(await post({ SAMLResponse: encode(atob(form.SAMLResponse)) }))).toBe('mira-1');
  });

  test.each([
    ['', 'saml_no_message'],
    ['<samlp:Response/>', 'saml_bad_encoding'],
    [btoa('not XML'), 'saml_malformed_xml'],
    [btoa('<a>\xff</a>'), 'saml_malformed_xml'],
    [btoa('<Response/>'), 'saml_not_a_response'],
  ])('the SAMLResponse "%s" is refused as %s', async (SAMLResponse, cause) => {
    expect(result(await (await rig.hold()).post({ SAMLResponse }))).toBe(cause);
  });

  test('a response sent by redirect is refused, and the log names the setting', async () => {
    const browser = new Browser();
    browser.stopAt = (url) => url.href === broker.callback;
    const { posted } = await browser.visit(broker.app.authUrl({ connector_id: 'okta' }));
    const page = await browser.visit(`${broker.callback}?${new URLSearchParams(posted).toString()}`);
    expect(broker.failureOf(page)).toMatchObject({ cause: 'saml_wrong_binding', expected: 'POST' });
  });
});

test.each([
  ['okta', -59, 'mira-1'],
  ['okta', -61, 'saml_not_yet_valid'],
  ['okta', 359, 'mira-1'],
  ['okta', 360, 'saml_expired'],
  ['strict', -6, 'saml_not_yet_valid'],
  ['strict', 305, 'saml_expired'],
])('clock skew: at %s, a five-minute assertion that is %i s old gives %s', async (via, age, expected) => {
  later(0);
  const { post } = await rig.hold({}, { via });
  later(age * 1000);
  expect(result(await post())).toBe(expected);
});

describe('refresh', () => {
  test.each([
    ['after 24 hours', 'okta', undefined, 24 * HOUR],
    ['after refreshLifetime', 'short', undefined, HOUR],
    ['at SessionNotOnOrAfter', 'okta', 2 * HOUR, 2 * HOUR],
    ["after 24 hours, though the IdP's session is longer", 'okta', 48 * HOUR, 24 * HOUR],
  ])('repeats the identity, and ends %s', async (_, via, session, lifetime) => {
    const user = { ...SAML_MIRA, sessionEnd: session && inSeconds(session / 1000) };
    const { tokens } = await rig.signIn({ user }, { via, scope: 'openid groups offline_access' });
    later(lifetime - MINUTE);
    const { body, claims } = await broker.app.refresh(tokens.refresh_token);
    expect(claims).toMatchObject({ uid: 'mira-1', groups: SAML_MIRA.attributes.groups });
    later(2 * MINUTE);
    expect((await broker.app.refresh(body.refresh_token)).body.error).toBe('invalid_grant');
  });
});

test('a session may end in a year of more than four digits', async () => {
  const user = { nameId: 'mira-1', sessionEnd: '292278994-08-17T07:12:55.807Z' };
  expect((await rig.signIn({ user })).claims.uid).toBe('mira-1');
});
