import { describe, expect, test } from 'vitest';
import { Browser } from '../../support/browser.ts';
import { makeIdpKeys } from '../../support/saml-idp.ts';
import { encryptPart, XENC, XENC11 } from '../../support/saml-encryption.ts';
import { SAML } from '../../support/saml-messages.ts';
import { startRig, swap } from './support.ts';

const [ours, strangers] = await Promise.all([makeIdpKeys(), makeIdpKeys()]);
const rig = await startRig(() => ({
  okta: { spKey: ours.key, spCertificate: ours.certificate },
  stored: { publishEncryptionKey: true },
  keyless: {},
}));

const sealed = (options) => (xml) => encryptPart(xml, 'Assertion', ours.certificate, options);
const CBC = { cipher: `${XENC}aes128-cbc` };

async function outcome(variant, via) {
  const { claims, failure } = await rig.signIn(variant, { via });
  return failure?.cause ?? claims.uid;
}

describe('an encrypted assertion needs no setting', () => {
  test.each([128, 192, 256].flatMap((bits) => [`${XENC11}aes${bits}-gcm`, `${XENC}aes${bits}-cbc`]))(
    '%s',
    async (cipher) => {
      for (const signed of ['assertion', 'response', 'both']) {
        expect(await outcome({ signed, seal: sealed({ cipher }) })).toBe('mira-1');
      }
    },
  );

  test('RSA-OAEP 1.1 with SHA-256', async () => {
    expect(await outcome({ seal: sealed({ oaepHash: 'sha256' }) })).toBe('mira-1');
  });

  test('keys beside the data, of which the second is for us', async () => {
    const recipients = [strangers.certificate, ours.certificate];
    const seal = (xml) => encryptPart(xml, 'Assertion', recipients, { keysBeside: true });
    expect(await outcome({ seal })).toBe('mira-1');
    expect(await outcome({ seal, tamper: swap('rsa-oaep-mgf1p', 'rsa-1_5') })).toBe('mira-1');
  });

  test('to the key that the broker made and published', async () => {
    const metadata = await (await fetch(`${rig.broker.issuer}/connectors/stored/metadata`)).text();
    const certificate = Buffer.from(/use="encryption".*?X509Certificate>([^<]+)/.exec(metadata)[1], 'base64');
    await rig.broker.reload();
    expect(await outcome({ seal: (xml) => encryptPart(xml, 'Assertion', certificate) }, 'stored')).toBe(
      'mira-1',
    );
  });

  test('with hundreds of groups beyond ASCII', async () => {
    const groups = Array.from({ length: 400 }, (_, n) => `Équipe 山田 ${n}`);
    const { claims } = await rig.signIn({
      user: { nameId: 'zoë', attributes: { groups } },
      seal: sealed(CBC),
    });
    expect([claims.uid, claims.groups]).toEqual(['zoë', groups]);
  });
});

test('an encrypted id that is not UTF-8 is refused, since two such ids would read as one', async () => {
  const user = { nameId: 'jörg' };
  const encrypting = (encoding) => [
    { user, signed: 'response', seal: sealed({ encoding }) },
    { user, edit: (xml) => encryptPart(xml, 'NameID', ours.certificate, { encoding }) },
  ];
  for (const variant of encrypting('utf8')) expect(await outcome(variant)).toBe('jörg');
  for (const variant of encrypting('latin1')) expect(await outcome(variant)).toBe('saml_decryption_failed');
});

test('a NameID and an attribute may be encrypted by themselves', async () => {
  const edit = (xml) =>
    encryptPart(encryptPart(xml, 'NameID', ours.certificate), 'Attribute', ours.certificate);
  expect((await rig.signIn({ edit })).claims).toMatchObject({ uid: 'mira-1', name: 'Mira Holt' });
});

test.each(['Attribute', 'AttributeValue', 'NameID', 'AuthnContext'])(
  'the %s cannot be hidden by changing a declaration that the signature leaves out',
  async (name) => {
    // Only the plain text uses this prefix, so the response's canonical form does not declare it.
    const declare = swap('<samlp:Response ', `$&xmlns:inner="${SAML}:assertion" `);
    const rename = swap(new RegExp(`saml:${name}\\b`, 'g'), `inner:${name}`);
    const variant = { signed: 'response', edit: (xml) => rename(declare(xml)), seal: sealed() };
    expect((await rig.signIn(variant)).claims.groups).toHaveLength(2);
    const tamper = swap(/xmlns:inner="[^"]+/, 'xmlns:inner="urn:other');
    expect(await outcome({ ...variant, tamper })).toBe('saml_unexpected_element');
  },
);

test.each([
  ['3DES', swap('aes128-cbc', 'tripledes-cbc')],
  ['RSA 1.5', swap('rsa-oaep-mgf1p', 'rsa-1_5')],
])('%s is refused by name', async (_, tamper) => {
  expect(await outcome({ seal: sealed(CBC), tamper })).toBe('saml_encryption_algorithm');
});

test('every fault under the encryption gets the same page and the same cause', async () => {
  const flip = (fromEnd) => (bytes) =>
    bytes.map((byte, at) => (at === bytes.length - fromEnd ? byte ^ 0x40 : byte));
  const inside = (change) => (xml) => sealed(CBC)(change(xml));
  const faults = {
    'bad padding': { seal: sealed({ ...CBC, damage: flip(17) }) },
    'garbled text': { seal: sealed({ ...CBC, damage: flip(200) }) },
    'a part of a block': { seal: sealed({ ...CBC, damage: (bytes) => bytes.subarray(1) }) },
    'a bad GCM tag': { seal: sealed({ damage: flip(1) }) },
    'another key': { seal: (xml) => encryptPart(xml, 'Assertion', strangers.certificate) },
    'no signature': { signed: 'none', seal: sealed(CBC) },
    "a stranger's signature": { keys: strangers, seal: sealed(CBC) },
    'an edit': { seal: inside(swap('mira-1', 'noah-2')) },
    'a second assertion': {
      seal: inside(swap('<saml:Subject>', '<saml:Advice><saml:Assertion/></saml:Advice>$&')),
    },
    'too much nesting': { seal: inside(swap('Mira Holt', '<a>'.repeat(30) + '</a>'.repeat(30))) },
  };
  const pages = new Set();
  for (const [fault, variant] of Object.entries(faults)) {
    const { page, failure } = await rig.signIn(variant);
    expect([fault, failure.cause]).toEqual([fault, 'saml_decryption_failed']);
    pages.add(`${page.status} ${page.html.replaceAll(failure.reference, '')}`);
  }
  expect(pages.size).toBe(1);
  expect(await outcome({ seal: sealed() }, 'keyless')).toBe('saml_decryption_failed');
});

describe('CBC in an unsigned response: the page does not tell whether the plain text was whole', () => {
  const pageOf = (page) => `${page.status} ${page.html.replaceAll(rig.broker.failureOf(page).reference, '')}`;
  const garbled = sealed({ ...CBC, damage: (bytes) => bytes.map((byte, at) => (at ? byte : byte ^ 0x3c)) });
  const causeOf = (page) => rig.broker.failureOf(page).cause;

  async function posted(variant, to = {}) {
    rig.idp.variant = variant;
    const { callback } = rig.broker;
    return btoa(await rig.idp.respond({ acsUrl: callback, audience: callback, ...to }));
  }

  test('in a login', async () => {
    const used = await rig.hold({ seal: sealed(CBC) });
    expect((await used.post()).claims.uid).toBe('mira-1');
    const responses = {
      saml_decryption_failed: await posted({ seal: garbled }),
      saml_replayed: used.form.SAMLResponse,
      saml_wrong_audience: await posted({ seal: sealed(CBC) }, { audience: 'other' }),
      saml_wrong_in_response_to: await posted({ seal: sealed(CBC) }, { id: '_other' }),
    };
    const { post } = await rig.hold();
    const pages = new Set();
    for (const [cause, SAMLResponse] of Object.entries(responses)) {
      const { page } = await post({ SAMLResponse });
      expect(causeOf(page)).toBe(cause);
      pages.add(pageOf(page));
    }
    expect(pages.size).toBe(1);
  });

  test('a wrong version, which SAML apps are told of, is found before decrypting', async () => {
    const tamper = swap('Version="2.0"', 'Version="1.1"');
    for (const seal of [garbled, sealed(CBC)])
      expect(await outcome({ seal, tamper })).toBe('saml_wrong_version');
  });

  test.each([
    ['GCM', { seal: sealed() }],
    ['a signed response', { signed: 'response', seal: sealed(CBC) }],
  ])('with %s, the page still says what is wrong', async (_, variant) => {
    const { form, post } = await rig.hold(variant);
    await post();
    expect((await (await rig.hold()).post({ SAMLResponse: form.SAMLResponse })).page.text).toContain(
      'already used',
    );
  });

  test('with no login', async () => {
    const responses = {
      saml_decryption_failed: await posted({ seal: garbled }),
      saml_no_such_login: await posted({ seal: sealed(CBC) }, { id: '_gone' }),
      saml_tile_not_configured: await posted({ seal: sealed(CBC) }),
      saml_wrong_audience: await posted({ seal: sealed(CBC) }, { audience: 'other' }),
    };
    const pages = new Set();
    for (const [cause, SAMLResponse] of Object.entries(responses)) {
      const page = await new Browser().visit(rig.broker.callback, { form: { SAMLResponse } });
      expect(causeOf(page)).toBe(cause);
      pages.add(pageOf(page));
    }
    expect([...pages]).toEqual([expect.stringContaining('Open the app itself')]);
  });
});
