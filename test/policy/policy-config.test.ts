import { expect, test } from 'vitest';
import { loadConfig } from '../../src/service/config/load.ts';
import { client } from '../support/app.ts';
import { writeConfig } from '../support/config-file.ts';

const ALL = { appLabels: { '*': '*' } };
const app = (keys) => ({ staticClients: [client(keys)] });
const assignment = (rule) => app({ roleAssignments: [rule] });
const when = (source) => assignment({ when: source, roleName: 'a' });
const access = (rule) => ({ accessRules: [{ name: 'rule', ...rule }] });

async function load({ entry, ...keys }) {
  const { file } = await writeConfig(({ issuer, callback }) => {
    const config = { issuer: `${issuer}/idp`, clientID: 'a', clientSecret: 'b', redirectURI: callback };
    return { connectors: [{ type: 'oidc', id: 'corp', name: 'Corp', ...entry, config }], ...keys };
  });
  return () => loadConfig(file, {});
}

test('a config with every kind of rule loads', async () => {
  const keys = {
    ...app({
      roleAssignments: [{ groupName: 'a b', when: 'user.emailVerified', roleName: 'Az_09-' }],
      roleAttributes: { global: 'role', allowed: ['a'], default: 'a' },
      claims: { tier: '"gold"' },
    }),
    ...access({ groups: ['a'], allow: ALL, requireMFA: true }),
    entry: { emailDomains: ['Example.com'], scim: { token: 'x'.repeat(16) } },
  };
  expect((await load(keys))().config.connectors[0].emailDomains).toEqual(['example.com']);
});

test.each([
  ['both roleName and roleId', assignment({ groupName: 'a', roleName: 'a', roleId: '1' })],
  ['this rule has no role', assignment({ groupName: 'a' })],
  ['does not say whom it is for', assignment({ roleName: 'a' })],
  ['this is not a role name', assignment({ groupName: 'a', roleName: 'read only' })],
  ['names no attribute', app({ roleAttributes: { default: 'a' } })],
  ['default role is not in allowed', app({ roleAttributes: { global: 'r', allowed: ['a'], default: 'b' } })],
  ['not a CEL expression', when('user.email ==')],
  ['user has no field "mail"', when('has(user.mail)')],
  ['gives a string', when('user.email')],
  ['cannot work', when('"admin" in roles')],
  ['cannot work', when('user.groups == "admins"')],
  ['not a valid pattern', when('user.name.matches("(?=a)")')],
  ['takes a fixed pattern', when('user.name.matches(user.id)')],
  ['longer than 4096', when(`user.id == "${'a'.repeat(5000)}"`)],
  ['not a CEL expression', when(`${'('.repeat(500)}true${')'.repeat(500)}`)],
  ['cannot work', app({ claims: { tier: 'gold' } })],
  ...['sub', 'Aud', 'exp', 'roles', 'email_verified', 'groups'].map((name) => [
    `"${name}" is reserved`,
    app({ claims: { [name]: '"x"' } }),
  ]),
  ['this rule does nothing', access({ groups: ['a'] })],
  ['matches nobody', access({ groups: [], deny: ALL })],
  ['selects no app', access({ deny: { appLabels: {} } })],
  ['label name takes no wildcard', access({ deny: { appLabels: { '*': 'prod' } } })],
  ['not a regular expression', access({ deny: { appLabels: { env: '^prod.*$' } } })],
  ['does not lift a deny', access({ deny: ALL, requireMFA: true })],
  ['could be guessed', { entry: { scim: { token: 'secret' } } }],
  ['this is not a domain', { entry: { emailDomains: ['@example.com'] } }],
])('refused at load: %s (%#)', async (message, keys) => {
  expect(await load(keys)).toThrow(message);
});
