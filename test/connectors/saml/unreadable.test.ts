import { describe, expect, test } from 'vitest';
import { TestApp } from '../../support/app.ts';
import { Browser } from '../../support/browser.ts';
import { encryptPart } from '../../support/saml-encryption.ts';
import { makeIdpKeys } from '../../support/saml-idp.ts';
import { appEntry, startRig, swap } from './support.ts';

const XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"';
const DENIES = {
  group: { groups: ['Contractors'] },
  'user-groups': { when: '"Contractors" in user.groups' },
  member: { when: '"Contractors" in upstream.?memberOf.orValue([])' },
  plain: { when: '"Contractors" in upstream.kind' },
  guarded: { when: 'has(upstream.kind) && upstream.kind == ["Contractors"]' },
  optional: { when: 'upstream[?"kind"].orValue([]).exists(kind, kind == "Contractors")' },
  any: { when: 'upstream.exists(name, "Contractors" in upstream[name])' },
};

const [ours, strangers] = await Promise.all([makeIdpKeys(), makeIdpKeys()]);
const rig = await startRig(
  () => ({
    okta: { spKey: ours.key, spCertificate: ours.certificate },
    named: {
      userIDAttr: 'id',
      preferredUsernameAttr: 'u',
      emailAttr: 'e',
      groupsAttr: 'g',
      groupsDelim: ',',
    },
  }),
  {
    top: {
      staticClients: [
        appEntry(),
        appEntry({ id: 'fleet', roleAttributes: { global: 'ROLE', default: 'observer' } }),
        ...Object.keys(DENIES).map((id) => appEntry({ id, labels: { deny: id } })),
      ],
      accessRules: [
        { name: 'all', groups: ['*'], allow: { appLabels: { '*': '*' } } },
        ...Object.entries(DENIES).map(([name, who]) => ({
          name,
          ...who,
          deny: { appLabels: { deny: name } },
        })),
      ],
    },
  },
);

const value = (content, more = '') => `<saml:AttributeValue ${more}>${content}</saml:AttributeValue>`;
const NIL = value('', `${XSI} xsi:nil="true"`);
const UNREADABLE = [
  ['a child element', value('<g>Contractors</g>')],
  ['text and a child element', value('Contractors<g/>')],
  ['text beside a NameID', value('Contractors<saml:NameID>a</saml:NameID>')],
  ['two NameIDs', value('<saml:NameID>a</saml:NameID><saml:NameID>Contractors</saml:NameID>')],
  ['an element in a NameID', value('<saml:NameID><g>Contractors</g></saml:NameID>')],
  ["another schema's NameID", value('<NameID xmlns="urn:vendor">Contractors</NameID>')],
  ['an EncryptedID', value('<saml:EncryptedID/>')],
  ['an XML attribute', value('', 'name="Contractors"')],
  ['an element that is no AttributeValue', '<saml:Value>Contractors</saml:Value>'],
  ['bare text', 'Contractors'],
];
const [[, child]] = UNREADABLE;

/** `markup` takes the place of the value `?`. */
async function signIn(app, attributes, markup, { via = 'okta', edit = (xml) => xml } = {}) {
  const place = markup ? swap('<saml:AttributeValue>?</saml:AttributeValue>', markup) : (xml) => xml;
  rig.idp.variant = { user: { nameId: 'mira-1', attributes }, edit: (xml) => edit(place(xml)) };
  const { claims, page } = await new TestApp(rig.broker.issuer, app).signIn(
    { connector_id: via },
    new Browser(),
  );
  return claims ?? rig.broker.failureOf(page);
}

async function outcome(...given) {
  const { cause, uid } = await signIn(...given);
  return cause ?? uid;
}

describe('the groups', () => {
  test.each(UNREADABLE)('with %s pass no deny', async (_, markup) => {
    expect(await outcome('group', { groups: ['Staff', '?'] }, markup)).toBe('groups_unknown');
    expect((await signIn('app', { groups: ['Staff', '?'] }, markup)).groups).toEqual(['Staff']);
  });

  test('are judged when they are text, blank, or in a NameID', async () => {
    const named = (name) => value(`\n  <saml:NameID Format="urn:a">${name}</saml:NameID>\n`);
    expect(await outcome('group', { groups: ['Staff', '', '?'] }, named('Team'))).toBe('mira-1');
    expect(await outcome('group', { groups: '?' }, named('Contractors'))).toBe('access_denied');
  });

  test('are none when their value is nil', async () => {
    expect(await outcome('group', { groups: '?' }, NIL)).toBe('mira-1');
    expect(await outcome('group', { groups: ['?', 'Contractors'] }, NIL)).toBe('access_denied');
  });

  test('are in doubt under any name, and however a rule reads them', async () => {
    expect(await outcome('group', { id: 'a', g: ['a,b', '?'] }, child, { via: 'named' })).toBe(
      'groups_unknown',
    );
    expect(await outcome('user-groups', { memberOf: '?' }, child)).toBe('groups_unknown');
    expect(await outcome('member', { memberOf: '?' }, child)).toBe('claims_unknown');
    expect(await outcome('member', { memberOf: 'Staff' })).toBe('mira-1');
  });

  test('count in a Statement of the type of an AttributeStatement', async () => {
    const edit = swap(
      /<saml:AttributeStatement>(.*)<\/saml:AttributeStatement>/,
      `<saml:Statement ${XSI} xsi:type="saml:AttributeStatementType">$1</saml:Statement>`,
    );
    expect(await outcome('group', { groups: 'Contractors' }, undefined, { edit })).toBe('access_denied');
  });

  test('count when they are encrypted, and refuse the login when that cannot be opened', async () => {
    const to = ({ certificate }) => ({ edit: (xml) => encryptPart(xml, 'Attribute', certificate) });
    const attributes = { groups: 'Contractors' };
    expect(await outcome('group', attributes, undefined, to(ours))).toBe('access_denied');
    expect(await outcome('group', attributes, undefined, to(strangers))).toBe('saml_decryption_failed');
  });
});

describe('another attribute', () => {
  test.each(UNREADABLE)('with %s stops no login that does not use it', async (_, markup) => {
    expect(await outcome('group', { groups: 'Staff', kind: '?', name: 'Mira' }, markup)).toBe('mira-1');
  });

  test.each(['plain', 'guarded', 'optional', 'any'])('fails the %s deny that reads it', async (app) => {
    expect(await outcome(app, { kind: 'Staff' })).toBe('mira-1');
    expect(await outcome(app, { kind: '?' }, NIL)).toBe('mira-1');
    expect(await signIn(app, { kind: ['Staff', '?'] }, child)).toMatchObject({
      cause: 'claims_unknown',
      detail: expect.stringContaining('"kind" could not be read'),
    });
  });

  test('does not leave the role of an earlier login in place', async () => {
    expect((await signIn('fleet', { ROLE: 'admin' })).roles).toEqual(['admin']);
    expect(await outcome('fleet', { ROLE: '?' }, child)).toBe('bad_role_attribute');
    expect(await outcome('fleet', { ROLE: ['admin', '?'] }, child)).toBe('bad_role_attribute');
  });

  test.each([
    ['okta', { email: '?', mail: 'other@example.com' }, 'saml_unreadable_attribute'],
    ['okta', { email: 'mira@example.com', mail: '?' }, 'mira-1'],
    ['okta', { name: '?' }, 'mira-1'],
    ['named', { id: 'm7', e: '?' }, 'saml_unreadable_attribute'],
    ['named', { id: 'm7', u: '?' }, 'saml_unreadable_attribute'],
    ['named', { id: ['m7', '?'] }, 'saml_no_user_id'],
  ])('that says who the person is, at %s as %j, gives %s', async (via, attributes, expected) => {
    expect(await outcome('app', attributes, child, { via })).toBe(expected);
  });
});
