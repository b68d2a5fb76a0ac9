import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { SAML } from '../../support/saml-messages.ts';
import { appEntry, startRig, swap } from './support.ts';

const WS = 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/';
const MS = 'http://schemas.microsoft.com/';
const EMAIL_FORMAT = 'urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress';
const [NAME, EMAIL, GROUPS] = ['Mira Holt', 'mira@example.com', ['a', 'b']];

const rig = await startRig(
  (idp) => ({
    okta: {},
    dex: { ...idp.dexKeys(), usernameAttr: 'name', emailAttr: 'email' },
    named: {
      usernameAttr: 'n',
      preferredUsernameAttr: 'u',
      emailAttr: 'e',
      groupsAttr: 'g',
      groupsDelim: ',',
    },
    stable: { userIDAttr: 'uid' },
    allowed: { allowedGroups: ['a', 'c'] },
    filtered: { allowedGroups: ['a', 'c'], filterGroups: true },
  }),
  { top: { staticClients: [appEntry({ claims: { uid: 'user.id', raw: 'upstream' } })] } },
);

const signIn = (attributes, { via, edit, scope = 'openid profile email groups', ...user } = {}) =>
  rig.signIn({ user: { nameId: 'mira-1', attributes, ...user }, edit }, { via, scope });

async function person(...given) {
  const { claims, failure } = await signIn(...given);
  return failure ?? [claims.name, claims.email, claims.groups ?? []];
}

describe('with no attribute named in the config', () => {
  test.each([
    ['Okta and Google', 'displayName', 'Email', 'Groups'],
    ['Entra', `${WS}name`, `${WS}emailaddress`, `${MS}ws/2008/06/identity/claims/groups`],
    ['ADFS and authentik', `${WS}name`, `${WS}emailaddress`, 'http://schemas.xmlsoap.org/claims/Group'],
    ['Keycloak', 'name', 'urn:oid:1.2.840.113549.1.9.1', 'member'],
    [
      'Shibboleth',
      'urn:oid:2.5.4.3',
      'urn:oid:0.9.2342.19200300.100.1.3',
      'urn:oid:1.3.6.1.4.1.5923.1.5.1.1',
    ],
    ['a directory', 'cn', 'mail', 'memberOf'],
  ])('the usual names of %s are known', async (_, name, email, groups) => {
    expect(await person({ [name]: NAME, [email]: EMAIL, [groups]: GROUPS })).toEqual([NAME, EMAIL, GROUPS]);
  });

  test.each([
    ["Teleport's roles", { 'urn:oid:1.3.6.1.4.1.5923.1.1.1.1': GROUPS }, [undefined, undefined, GROUPS]],
    ['no attributes', {}, [undefined, undefined, []]],
    ['no name', { email: EMAIL }, [EMAIL, EMAIL, []]],
    ['one group', { groups: 'a' }, [undefined, undefined, ['a']]],
    ['a group with commas', { groups: 'CN=a,DC=b' }, [undefined, undefined, ['CN=a,DC=b']]],
    [
      'a repeated attribute',
      [
        ['Role', 'a'],
        ['Role', 'b'],
        ['Role', 'a'],
      ],
      [undefined, undefined, GROUPS],
    ],
    [
      'blank values',
      { name: ' ', cn: NAME, email: ['', EMAIL], groups: ['', 'a', ' '] },
      [NAME, EMAIL, ['a']],
    ],
    ['attributes with no value', { name: [], email: [], groups: [] }, [undefined, undefined, []]],
    ['values on lines of their own', { name: `\n  ${NAME}\n`, groups: '\n\ta\n' }, [NAME, undefined, ['a']]],
    [
      "JavaScript's own names",
      [
        ['__proto__', 'a'],
        ['constructor', 'b'],
        ['cn', NAME],
      ],
      [NAME, undefined, []],
    ],
  ])('%s', async (_, attributes, expected) => {
    expect(await person(attributes)).toEqual(expected);
  });

  test.each([
    [EMAIL_FORMAT, EMAIL],
    [null, EMAIL],
    [`${SAML}:nameid-format:persistent`, undefined],
  ])('an address in a NameID of format %s gives the email %s', async (nameIdFormat, email) => {
    expect(await person({}, { nameId: EMAIL, nameIdFormat })).toEqual([email, email, []]);
  });
});

describe('with attributes named in the config', () => {
  test('they are the only source, and groupsDelim splits every value', async () => {
    const attributes = { n: NAME, u: 'mholt', g: ['a, b,', 'c'], email: EMAIL, groups: 'z' };
    const { claims } = await signIn(attributes, { via: 'named' });
    expect(claims).toMatchObject({ name: NAME, preferred_username: 'mholt', groups: ['a', 'b', 'c'] });
    expect(claims.email).toBeUndefined();
  });

  test('a user who lacks them all signs in', async () => {
    expect(await person({}, { via: 'named' })).toEqual([undefined, undefined, []]);
  });

  test("a connector in Dex's style has no groups without groupsAttr, and a verified email", async () => {
    const { claims } = await signIn({ name: NAME, email: EMAIL, groups: GROUPS }, { via: 'dex' });
    expect([claims.email_verified, claims.groups ?? []]).toEqual([true, []]);
  });

  test('allowedGroups admits members only, whatever the scope, and filterGroups hides the rest', async () => {
    expect((await signIn({ groups: GROUPS }, { via: 'allowed' })).claims.groups).toEqual(GROUPS);
    expect((await signIn({ groups: GROUPS }, { via: 'filtered' })).claims.groups).toEqual(['a']);
    expect((await signIn({ groups: 'a' }, { via: 'allowed', scope: 'openid' })).claims.uid).toBe('mira-1');
    expect((await signIn({ groups: 'b' }, { via: 'allowed', scope: 'openid' })).failure).toMatchObject({
      cause: 'not_in_allowed_groups',
      received: ['b'],
    });
  });
});

describe("the user's id", () => {
  const transient = { nameIdFormat: `${SAML}:nameid-format:transient` };
  const noNameId = { edit: swap(/<saml:NameID.*<\/saml:NameID>/, '') };

  test.each([
    ['a transient NameID', transient, 'saml_transient_name_id'],
    ['no NameID', noNameId, 'saml_no_user_id'],
    ['a blank NameID', { nameId: ' ' }, 'saml_no_user_id'],
  ])('%s needs userIDAttr', async (_, options, cause) => {
    expect((await signIn({ uid: 'm7' }, options)).failure.cause).toBe(cause);
    expect((await signIn({ uid: 'm7' }, { ...options, via: 'stable' })).claims.uid).toBe('m7');
  });

  test.each([[{}], [{ uid: ['m7', 'm8'] }]])(
    'userIDAttr never falls back or guesses: %o',
    async (attributes) => {
      expect((await signIn(attributes, { via: 'stable' })).failure.cause).toBe('saml_no_user_id');
    },
  );

  test('keeps a no-break space when its indentation goes', async () => {
    expect((await signIn({ uid: '\n  \u00a0m7\n' }, { via: 'stable' })).claims.uid).toBe('\u00a0m7');
  });

  test.each([
    ['bytes that are not UTF-8', (xml) => Buffer.from(xml.replace('\ufffd', '\xff'), 'latin1')],
    [
      'a lone surrogate in UTF-16',
      (xml) => Buffer.from(`\ufeff${xml.replace('\ufffd', '\ud800')}`, 'utf16le'),
    ],
    ['a reference to a surrogate', swap('\ufffd', '&#xD800;')],
  ])('is not read as a replacement character when it has %s', async (_, tamper) => {
    const user = { nameId: 'm\ufffd' };
    expect((await rig.signIn({ user })).claims.uid).toBe(user.nameId);
    expect((await rig.signIn({ user, tamper })).failure.cause).toBe('saml_malformed_xml');
  });

  test('may be a NameID inside an attribute, as in eduPersonTargetedID', async () => {
    const edit = swap('>m7<', '><saml:NameID>m7</saml:NameID><');
    expect((await signIn({ uid: 'm7' }, { via: 'stable', edit })).claims.uid).toBe('m7');
  });
});

describe('values', () => {
  test('that are structured stop a claim that would pass the rest on as the whole', async () => {
    const { failure } = await signIn({ kind: 'x' }, { edit: swap('>x<', '>admin<of>nothing</of><') });
    expect(failure.detail).toContain('"kind" could not be read');
  });

  test("may have a vendor's type, be nil, or be CDATA", async () => {
    const xsi = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"';
    const values = [
      `<saml:AttributeValue ${xsi} xmlns:v="urn:vendor" xsi:type="v:Group">a</saml:AttributeValue>`,
      `<saml:AttributeValue ${xsi} xsi:nil="true"/>`,
      '<saml:AttributeValue><![CDATA[<b>]]>&amp;c</saml:AttributeValue>',
    ];
    const edit = swap('<saml:AttributeValue>x</saml:AttributeValue>', values.join(''));
    expect((await signIn({ groups: 'x' }, { edit })).claims.groups).toEqual(['a', '<b>&c']);
  });

  test('reach expressions as lists, under their exact names', async () => {
    const attributes = { 'user.Dept': ['R&D'], [`${WS}upn`]: ['a', 'b'] };
    expect((await signIn(attributes)).claims.raw).toEqual(attributes);
  });

  test('keep any character that XML can hold', async () => {
    const awkward = [
      '\ufeffa',
      'a\r\nb',
      ' a ',
      `<&>"'`,
      'a]]>',
      'Zoë 山田 🙂',
      '<!DOCTYPE a>',
      '<!-- a -->',
      '%41+',
    ];
    const random = fc.sample(fc.string({ unit: 'grapheme', minLength: 1 }), { seed: 1, numRuns: 100 });
    const groups = [...new Set([...awkward, ...random.map((value) => `a${value}`)])];
    const { claims } = await signIn({ groups }, { nameId: '\ufeffjörg@例え.jp' });
    expect([claims.uid, claims.groups]).toEqual(['\ufeffjörg@例え.jp', groups]);
  });
});
