import { describe, expect, test } from 'vitest';
import { startRig, swap } from '../connectors/saml/support.ts';
import { Browser } from '../support/browser.ts';
import { startSamlIdp } from '../support/saml-idp.ts';
import { certificateBody, DSIG, EXCLUSIVE, SAML } from '../support/saml-messages.ts';
import { ENVELOPED, signWithXmlsec, transform } from './support/xmlsec.ts';

// Responses that must be refused. xmlsec1 signs them all.

const other = await startSamlIdp({ signer: signWithXmlsec });
const rig = await startRig(() => ({ okta: {}, twin: {}, other: { metadata: other.metadata() } }), {
  signer: signWithXmlsec,
});
const { idp, broker } = rig;

function expectRefusal({ page, claims, failure }, cause, values = {}) {
  expect([page.status, claims, failure?.cause]).toEqual([403, undefined, cause]);
  expect(Object.keys(failure)).toEqual(expect.arrayContaining(['expected', 'received']));
  expect(failure.received).not.toEqual(failure.expected);
  expect(failure).toMatchObject(values);
  expect(page.text).not.toContain(cause);
}

test('the response that the other cases change signs in', async () => {
  for (const signed of ['assertion', 'response'])
    expect((await rig.signIn({ signed })).claims.uid).toBe('mira-1');
});

const SIGNATURE = /<ds:Signature .*?<\/ds:Signature>/s;
const ASSERTION = /<saml:Assertion .*<\/saml:Assertion>/s;
const asAdmin = swap('mira-1', 'admin');
const withTransform = (extra) => ({ signing: { transforms: ENVELOPED + extra } });
const NO_SUBJECT = `<ds:XPath xmlns:saml="${SAML}:assertion">not(ancestor-or-self::saml:NameID)</ds:XPath>`;
const XPATH = transform('http://www.w3.org/TR/1999/REC-xpath-19991116', NO_SUBJECT);

describe('a signature that does not hold', () => {
  const ownCertificate = swap(certificateBody(other.keys.certificate), certificateBody(idp.keys.certificate));
  const brokenInside = { signed: 'both', seal: asAdmin };
  test.each([
    ['none', { signed: 'none' }, 'saml_unsigned'],
    ['one that was removed', { tamper: swap(SIGNATURE, '') }, 'saml_unsigned'],
    ['an edited assertion', { tamper: asAdmin }, 'saml_digest_mismatch'],
    ['an edited response', { signed: 'response', tamper: asAdmin }, 'saml_digest_mismatch'],
    ['a bad one inside a good one', brokenInside, 'saml_digest_mismatch'],
    ['an edited digest', { tamper: swap(/(?<=DigestValue>)[^<]{8}/, 'AAAAAAAA') }, 'saml_bad_signature'],
    ['an empty value', { tamper: swap(/(?<=SignatureValue>)[^<]+/, '') }, 'saml_malformed_signature'],
    [
      'a value with stray characters',
      { tamper: swap('<ds:SignatureValue>', '$&!') },
      'saml_malformed_signature',
    ],
    ['parts out of order', { tamper: swap('<ds:SignedInfo>', '<ds:KeyInfo/>$&') }, 'saml_signature_wrapping'],
    ['an unknown key', { keys: other.keys }, 'saml_unknown_key'],
    ['an unknown key that names ours', { keys: other.keys, tamper: ownCertificate }, 'saml_bad_signature'],
    ['HMAC with the certificate as its key', { signing: { hmac: true } }, 'saml_signature_algorithm'],
    [
      'an MD5 digest',
      { signing: { digestUri: 'http://www.w3.org/2001/04/xmldsig-more#md5' } },
      'saml_digest_algorithm',
    ],
    ['an XPath that leaves out the NameID', { ...withTransform(XPATH), tamper: asAdmin }, 'saml_transform'],
    ['an XPath before C14N', withTransform(XPATH + transform(EXCLUSIVE)), 'saml_transform'],
    [
      'XSLT',
      {
        tamper: swap(
          `Transform Algorithm="${EXCLUSIVE}`,
          'Transform Algorithm="http://www.w3.org/TR/1999/REC-xslt-19991116',
        ),
      },
      'saml_transform',
    ],
    [
      'a second SignedInfo',
      { tamper: swap(/<ds:SignedInfo>.*<\/ds:SignedInfo>/s, '$&$&') },
      'saml_repeated_element',
    ],
    [
      'a second Reference',
      { tamper: swap(/<ds:Reference .*<\/ds:Reference>/s, '$&$&') },
      'saml_repeated_element',
    ],
    ['a second Signature', { tamper: swap(SIGNATURE, '$&$&') }, 'saml_repeated_element'],
    ['one in another namespace', { tamper: swap(`"${DSIG}"`, '"urn:other"') }, 'saml_unexpected_element'],
  ])('%s', async (_, variant, cause) => expectRefusal(await rig.signIn(variant), cause));
});

describe('signature wrapping', () => {
  const freshIds = (xml) => xml.replaceAll(' ID="', ' ID="_forged');

  /** `arrange` gets the signed element with and without its signature, and a forged copy without one. */
  const wrapped = (signed, arrange) => ({
    signed,
    tamper(xml) {
      const [original] = signed === 'assertion' ? ASSERTION.exec(xml) : [xml];
      const [signature] = SIGNATURE.exec(original);
      const bare = original.replace(signature, '');
      const forged = freshIds(asAdmin(bare));
      return xml.replace(original, arrange({ original, signature, bare, forged }));
    },
  });
  const afterIssuer = (xml, part) => xml.replace('</saml:Issuer>', `$&${part}`);
  const atEnd = (xml, part) => xml.replace(/<\/[\w:]+>$/, `${part}$&`);
  const within = (name, part) => `<${name}>${part}</${name}>`;
  const WRAPPING = 'saml_signature_wrapping';
  const SEVERAL = 'saml_several_assertions';
  const STRAY = 'saml_unexpected_element';

  test.each([
    ['inside the signature', (p) => afterIssuer(p.forged, atEnd(p.signature, p.bare)), WRAPPING],
    ['in an Object', (p) => afterIssuer(p.forged, atEnd(p.signature, within('ds:Object', p.bare))), WRAPPING],
    ['beside the signature', (p) => afterIssuer(p.forged, p.bare + p.signature), STRAY],
    [
      'in Extensions',
      (p) => afterIssuer(p.forged, p.signature + within('samlp:Extensions', p.bare)),
      WRAPPING,
    ],
    [
      'whole in StatusDetail',
      (p) => p.forged.replace('</samlp:Status>', `${within('samlp:StatusDetail', p.original)}$&`),
      WRAPPING,
    ],
    ['nowhere', (p) => afterIssuer(p.forged, p.signature), WRAPPING],
  ])('the signed response is %s', async (_, arrange, cause) =>
    expectRefusal(await rig.signIn(wrapped('response', arrange)), cause),
  );

  test.each([
    ['after the forged one', (p) => p.forged + p.original, SEVERAL],
    ['before the forged one', (p) => p.original + p.forged, SEVERAL],
    ['inside the forged one', (p) => atEnd(p.forged, p.original), SEVERAL],
    ['bare after one with its signature', (p) => afterIssuer(p.forged, p.signature) + p.bare, SEVERAL],
    ['inside the signature', (p) => afterIssuer(p.forged, atEnd(p.signature, p.bare)), SEVERAL],
    ['in an Object', (p) => afterIssuer(p.forged, atEnd(p.signature, within('ds:Object', p.bare))), SEVERAL],
    ['in Advice', (p) => atEnd(p.forged, within('saml:Advice', p.original)), SEVERAL],
    ['in Extensions', (p) => within('samlp:Extensions', p.original) + p.forged, WRAPPING],
    ['in an unknown element', (p) => within('a', p.original) + p.forged, STRAY],
    [
      'the host of a forged one in KeyInfo',
      (p) => p.original.replace('</ds:KeyInfo>', `${p.forged}$&`),
      SEVERAL,
    ],
    ['beside an encrypted one', (p) => `${p.original}<saml:EncryptedAssertion/>`, SEVERAL],
    ['bare, with its signature on the response', (p) => p.signature + p.bare, WRAPPING],
    ['gone, and its signature stays', (p) => afterIssuer(p.forged, p.signature), WRAPPING],
    ['after a forged one with its ID', (p) => asAdmin(p.bare) + p.original, 'saml_duplicate_id'],
    [
      'after another element with its ID',
      (p) => `<samlp:Extensions Id=${/ID=("[^"]+")/.exec(p.bare)[1]}/>${p.original}`,
      'saml_duplicate_id',
    ],
  ])('the signed assertion is %s', async (_, arrange, cause) =>
    expectRefusal(await rig.signIn(wrapped('assertion', arrange)), cause),
  );

  test('the IdP itself signs two assertions', async () => {
    const edit = swap(ASSERTION, (one) => one + freshIds(one));
    expectRefusal(await rig.signIn({ signed: 'response', edit }), SEVERAL, { expected: 1, received: 2 });
  });
});

describe('XML that readers could understand differently', () => {
  const user = { nameId: 'admin@example.com.evil.example' };
  test.each([
    ['a comment in the NameID', swap('.evil', '<!---->$&'), 'saml_comment_in_value'],
    ['a comment in the digest', swap('<ds:DigestValue>', '$&<!--AAAA-->'), 'saml_comment_in_value'],
    ['a processing instruction', swap('.evil', '<?a?>$&'), 'saml_processing_instruction'],
    ['a DOCTYPE', (xml) => `<!DOCTYPE a>${xml}`, 'saml_doctype'],
    [
      'an entity',
      (xml) => `<!DOCTYPE a [<!ENTITY e ".evil">]>${xml.replace('.evil', '&e;')}`,
      'saml_doctype',
    ],
    ['a DOCTYPE in UTF-16', (xml) => Buffer.from(`\ufeff<!DOCTYPE a>${xml}`, 'utf16le'), 'saml_doctype'],
  ])('%s', async (_, tamper, cause) => expectRefusal(await rig.signIn({ user, tamper }), cause));

  test('CDATA does not cut a value short', async () => {
    const tamper = swap('.evil.example', '<![CDATA[$&]]>');
    expect((await rig.signIn({ user, tamper })).claims.uid).toBe(user.nameId);
  });
});

describe('a well-signed response that is not for this login', () => {
  const set = (element, name, value) =>
    swap(new RegExp(`(<\\w+:${element} [^>]*?${name}=")[^"]+`), `$1${value}`);
  const drop = (element, name) => swap(new RegExp(`(<\\w+:${element}\\b[^>]*?) ${name}="[^"]+"`), '$1');
  const cut = (element) => swap(new RegExp(`<saml:${element}\\b.*</saml:${element}>`), '');
  const [PAST, FUTURE, ELSEWHERE] = [
    '2020-01-01T00:00:00Z',
    '2999-01-01T00:00:00Z',
    'https://other.example.com',
  ];
  const BEARER = 'SubjectConfirmationData';
  const issuer = { expected: idp.entityId, received: ELSEWHERE };
  const address = { expected: broker.callback, received: ELSEWHERE };
  const restriction = `<saml:AudienceRestriction><saml:Audience>${ELSEWHERE}</saml:Audience></saml:AudienceRestriction>`;

  test.each([
    ["the response's Issuer", swap(idp.entityId, ELSEWHERE), 'saml_wrong_issuer', issuer],
    [
      "the assertion's Issuer",
      swap(/(<saml:Assertion .*?Issuer>)[^<]+/, `$1${ELSEWHERE}`),
      'saml_wrong_issuer',
      issuer,
    ],
    ['a blank Issuer', swap(/(<saml:Assertion .*?Issuer>)[^<]+/, '$1 '), 'saml_wrong_issuer'],
    [
      'Audience',
      swap(/(?<=<saml:Audience>)[^<]+/, ELSEWHERE),
      'saml_wrong_audience',
      { ...address, received: [ELSEWHERE] },
    ],
    ['a second restriction', swap('</saml:Conditions>', `${restriction}$&`), 'saml_wrong_audience'],
    ['no Conditions', cut('Conditions'), 'saml_wrong_audience'],
    ['Recipient', set(BEARER, 'Recipient', ELSEWHERE), 'saml_wrong_recipient', address],
    ['no Recipient', drop(BEARER, 'Recipient'), 'saml_wrong_recipient'],
    ['Destination', set('Response', 'Destination', ELSEWHERE), 'saml_wrong_destination', address],
    [
      "the response's InResponseTo",
      set('Response', 'InResponseTo', '_a'),
      'saml_wrong_in_response_to',
      { received: '_a' },
    ],
    [
      "the assertion's InResponseTo",
      set(BEARER, 'InResponseTo', '_a'),
      'saml_wrong_in_response_to',
      { received: '_a' },
    ],
    ["a tile's assertion in an answer", drop(BEARER, 'InResponseTo'), 'saml_wrong_in_response_to'],
    [
      'Status',
      swap(':Success', ':Responder'),
      'saml_failed_status',
      { received: `${SAML}:status:Responder` },
    ],
    ['expired Conditions', set('Conditions', 'NotOnOrAfter', PAST), 'saml_expired', { received: PAST }],
    ['an expired confirmation', set(BEARER, 'NotOnOrAfter', PAST), 'saml_expired', { received: PAST }],
    ['an old IssueInstant', set('Assertion', 'IssueInstant', PAST), 'saml_expired'],
    [
      'an ended session',
      swap('SessionIndex', `SessionNotOnOrAfter="${PAST}" $&`),
      'saml_expired',
      { received: PAST },
    ],
    ['early Conditions', set('Conditions', 'NotBefore', FUTURE), 'saml_not_yet_valid', { received: FUTURE }],
    ['no expiry', drop(BEARER, 'NotOnOrAfter'), 'saml_no_expiry'],
    ['holder-of-key', swap('cm:bearer', 'cm:holder-of-key'), 'saml_no_bearer'],
    ['no AuthnStatement', cut('AuthnStatement'), 'saml_no_authn_statement'],
    ['an unknown condition', swap('</saml:Conditions>', '<saml:Condition/>$&'), 'saml_unmet_condition'],
    [
      'a ban on proxies',
      swap('</saml:Conditions>', '<saml:ProxyRestriction Count="0"/>$&'),
      'saml_unmet_condition',
    ],
    ['Version', set('Assertion', 'Version', '1.1'), 'saml_wrong_version', { received: '1.1' }],
    ['two NameIDs', swap(/<saml:NameID.*<\/saml:NameID>/, '$&$&'), 'saml_repeated_element'],
  ])('%s', async (_, edit, cause, values) => expectRefusal(await rig.signIn({ edit }), cause, values));

  test("an IdP's error is logged with its own words", async () => {
    const status =
      `<samlp:Status><samlp:StatusCode Value="${SAML}:status:Requester"><samlp:StatusCode Value="${SAML}:status:InvalidNameIDPolicy"/>` +
      '</samlp:StatusCode><samlp:StatusMessage>Not assigned</samlp:StatusMessage></samlp:Status>';
    const edit = swap(/<samlp:Status>.*<\/saml:Assertion>/, status);
    const values = { sub_status: `${SAML}:status:InvalidNameIDPolicy`, status_message: 'Not assigned' };
    expectRefusal(await rig.signIn({ signed: 'response', edit }), 'saml_failed_status', values);
  });

  test('a replay, on its own login or on a new one', async () => {
    const { form, post } = await rig.hold();
    expect((await post()).claims.uid).toBe('mira-1');
    const again = await post();
    expect([again.page.status, again.claims, again.failure.cause]).toEqual([400, undefined, 'login_stale']);
    expectRefusal(await (await rig.hold()).post({ SAMLResponse: form.SAMLResponse }), 'saml_replayed');
  });

  test("the same response from five browsers at once signs in only the login's own", async () => {
    const { form, post } = await rig.hold();
    const copies = Array.from({ length: 4 }, () =>
      new Browser().visit(broker.callback, { form, from: new URL(idp.origin) }),
    );
    const [own, ...pages] = await Promise.all([post(), ...copies]);
    expect(own.claims.uid).toBe('mira-1');
    for (const page of pages) {
      // A copy that comes after the app has its tokens finds the login over.
      expect(broker.failureOf(page).cause).toMatch(/^(wrong_browser|login_stale)$/);
    }
  });

  test.each([
    ['other', 'saml_wrong_issuer'],
    ['twin', 'saml_wrong_in_response_to'],
  ])('the reply for the connector %s, on the login of another', async (via, cause) => {
    const { form } = await rig.hold({}, { via });
    expectRefusal(await (await rig.hold()).post({ SAMLResponse: form.SAMLResponse }), cause);
  });
});

test('the log holds no assertion and no signature', () => {
  expect(JSON.stringify(broker.logs)).not.toMatch(/<saml|<ds:|PHNhbWxw/);
});
