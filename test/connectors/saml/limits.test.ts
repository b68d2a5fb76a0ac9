import { XmlDocument } from 'libxml2-wasm';
import { expect, onTestFinished, test, vi } from 'vitest';
import { DSIG, EXCLUSIVE } from '../../support/saml-messages.ts';
import { startRig, swap } from './support.ts';

const rig = await startRig();

const times = (count, piece) => Array.from({ length: count }, (_, n) => piece(n)).join('');
const extension = (xml) => swap('<samlp:Status>', `<samlp:Extensions>${xml}</samlp:Extensions>$&`);
const nested = (depth) => extension('<a>'.repeat(depth - 2) + '</a>'.repeat(depth - 2));
const attributes = (count) => extension(`<a${times(count, (n) => ` a${n}=""`)}/>`);
const namespaces = (count) => extension(`<a${times(count - 2, (n) => ` xmlns:n${n}="urn:a"`)}/>`);
const longName = (use) => (length) => extension(`<${use}="${'urn:'.padEnd(length, 'a')}"/>`);
const longPrefix = (length) => extension(`<a xmlns:${'p'.repeat(length)}="urn:a"/>`);
const repeated =
  (piece, spacing = 0) =>
  (count) =>
    extension(piece.padEnd(spacing).repeat(count));

test.each([
  ['saml_too_deep', nested, 24, [25, 50_000]],
  ['saml_too_many_attributes', attributes, 32, [33, 40_000]],
  ['saml_too_many_namespaces', namespaces, 24, [25, 20_000]],
  ['saml_namespace_too_long', longName('a xmlns:unused'), 256, [257]],
  ['saml_namespace_too_long', longName('__proto__:a xmlns:__proto__'), 256, [257]],
  ['saml_namespace_too_long', longName('a __proto__:b="" xmlns:__proto__'), 256, [257]],
  ['saml_prefix_too_long', longPrefix, 32, [33]],
  ['saml_too_many_elements', repeated('<a/>', 17), 24_900, [25_000]],
  ['saml_too_many_elements', repeated('<a><!----></a>', 34), 12_400, [12_500]],
  ['saml_too_dense', repeated('<a/>'), 900, [1000, 24_900]],
  ['saml_too_dense', repeated('<!---->'), 900, [1000]],
  ['saml_too_dense', repeated('<a b="" c=""/>'), 300, [334]],
  ['saml_too_dense', repeated('<a xmlns:b="u:b" xmlns:c="u:c"/>'), 300, [334]],
  ['saml_too_dense', (spacing) => repeated('<a/>', spacing)(5000), 16, [14]],
])('%s is found before the signature is looked at', async (cause, grow, allowed, excesses) => {
  expect((await rig.signIn({ tamper: grow(allowed) })).claims.uid).toBe('mira-1');
  for (const excess of excesses) {
    // Any signature work would find that the response no longer matches its digest.
    const { page, failure } = await rig.signIn({ signed: 'response', tamper: grow(excess) });
    expect([page.status, failure.cause]).toEqual([400, cause]);
  }
});

test('a padded SignedInfo is refused before it is put in canonical form', async () => {
  const tamper = swap('</ds:SignedInfo>', `${'<a/>'.repeat(32)}$&`);
  expect((await rig.signIn({ tamper })).failure).toMatchObject({
    cause: 'saml_malformed_signature',
    expected: 32,
  });
});

test('a padded KeyInfo is refused before xml-crypto reads it', async () => {
  const padded = (count) =>
    swap('</ds:SignatureValue>', `$&<ds:KeyInfo>${'<a/>'.repeat(count)}</ds:KeyInfo>`);
  const signIn = (count) =>
    rig.signIn({ tamper: (xml) => padded(count)(xml.replace(/<ds:KeyInfo>.*?<\/ds:KeyInfo>/s, '')) });
  expect((await signIn(64)).claims.uid).toBe('mira-1');
  expect((await signIn(65)).failure).toMatchObject({ cause: 'saml_malformed_signature', expected: 64 });
});

test('groups in the tersest markup that SAML allows are not too dense', async () => {
  const groups = Array.from({ length: 2000 }, (_, n) => `${n}`);
  const edit = (xml) =>
    swap(/saml:AttributeValue/g, 'AttributeValue')(xml).replace(/xmlns:saml(="[^"]+")/, '$& xmlns$1');
  const { claims } = await rig.signIn({ user: { nameId: 'mira-1', attributes: { groups } }, edit });
  expect(claims.groups).toEqual(groups);
});

test.each([
  ['inclusive', 'Algorithm="http://www.w3.org/TR/2001/REC-xml-c14n-20010315">'],
  [
    'with a PrefixList',
    `Algorithm="${EXCLUSIVE}"><InclusiveNamespaces xmlns="${EXCLUSIVE}" PrefixList="saml"/>`,
  ],
])(
  'until a signature holds, canonical XML that is %s sees no element around the SignedInfo',
  async (_, method) => {
    const { canonicalize } = XmlDocument.prototype as { canonicalize: (...args) => void };
    const outside = `count(//*[not(ancestor-or-self::ds:SignedInfo or descendant::ds:SignedInfo)])`;
    const seen = [];
    const spy = vi.spyOn(XmlDocument.prototype, 'canonicalize').mockImplementation(function (...args) {
      seen.push(this.eval(outside, { ds: DSIG }));
      canonicalize.apply(this, args);
    });
    onTestFinished(() => spy.mockRestore());
    const tamper = swap(/(<(ds:CanonicalizationMethod) )[^>]+>/, `$1${method}</$2>`);
    expect((await rig.signIn({ tamper })).failure.cause).toBe('saml_bad_signature');
    expect(seen).toEqual([0]);
  },
);

test('a post of 1 MiB is read, and a larger one is not', async () => {
  const { form, post } = await rig.hold();
  const room = 1024 * 1024 - new URLSearchParams({ ...form, pad: '' }).toString().length;
  const { page, failure } = await post({ pad: 'a'.repeat(room + 1) });
  expect([page.status, failure.cause]).toEqual([413, 'body_too_large']);
  expect((await post({ pad: 'a'.repeat(room) })).claims.uid).toBe('mira-1');
});

test('2,000 groups all arrive, and logins that overlap keep their own', async () => {
  const users = [2000, 500].map((length) => ({
    nameId: `user-${length}`,
    attributes: { groups: Array.from({ length }, (_, n) => `Équipe ${length}-${n}`) },
  }));
  const held = [];
  for (const user of users) held.push(await rig.hold({ user }));
  const logins = await Promise.all(held.map(({ post }) => post()));
  expect(logins.map(({ claims }) => ({ nameId: claims.uid, attributes: { groups: claims.groups } }))).toEqual(
    users,
  );
});
