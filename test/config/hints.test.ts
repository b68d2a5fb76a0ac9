import { expect, test } from 'vitest';
import { loadConfig } from '../../src/service/config/load.ts';
import { app, check, configFile, oidcConnector } from '../support/config-check.ts';

const connector = (config, entry) => ({ connectors: [oidcConnector(config, entry)] });
const client = (more) => ({ staticClients: [app(more)] });
const LDAP = {
  type: 'ldap',
  id: 'ldap',
  name: 'LDAP',
  config: {
    host: 'ldap.example.com',
    filter: '(a=b)',
    userSearch: { baseDN: 'o=x', username: 'uid', filter: '(c=d)' },
  },
};
const fixesOf = (keys) =>
  check(keys)
    .messages.filter((message) => message.startsWith('unknown key'))
    .map((message) => message.split('; ')[1]);

test.each([
  [{ web: { http: ':1', skipApprovalScreen: true } }, 'move it under oauth2'],
  [{ storage: { type: 'sqlite3', file: 'a.db' } }, 'move it under storage.config'],
  [{ oauth2: { staticClients: [] } }, 'move it to the top level'],
  [client({ enablePasswordDB: true }), 'move it to the top level'],
  [{ ...client(), redirectURIs: ['https://a.example.com'] }, 'move it under staticClients[]'],
  [connector({}, { getUserInfo: true }), 'move it under connectors[].config'],
  [connector({}, { scopes: ['email'] }), 'move it under connectors[].config'],
  [connector({ claimMapping: { userNameKey: 'a' } }), 'move it under connectors[].config'],
  [connector({ name: 'Corp' }, { name: undefined }), 'move it under connectors[]'],
  [{ allowedGroups: ['a'] }, 'move it under connectors[].config'],
])('a key that would work elsewhere is sent there: %j', (keys, fix) => {
  expect(fixesOf(keys)).toEqual([fix]);
});

test.each([
  [connector({ claimMapping: { username: 'upn' } }), 'write preferred_username'],
  [connector({ claimMapping: { name: 'cn' } }), 'userNameKey'],
  [connector({ claimMapping: { id: 'oid' } }), 'a key here is preferred_username, email'],
  [connector({ name: 'Again' }), 'connectors[] has one already'],
  [{ connectors: [LDAP] }, 'connectors[].config.userSearch has one already'],
  [connector({ groups: ['admins'] }), 'write allowedGroups'],
  [client({ groups: ['admins'] }), 'use roleAssignments or accessRules'],
  [{ grpc: { addr: ':5557' }, insecure: true }, 'remove it'],
  [connector({}, { bindDN: 'cn=a' }), 'remove it'],
  [connector({ bindDN: 'cn=a' }), 'it is for another type'],
  [client({ grantTypes: ['implicit'] }), 'a client has no list of its own'],
  [client({ scopes: ['email'] }), 'a client has no list of its own'],
  [client({ skipApprovalScreen: true }), 'remove it'],
  [client({ responseTypes: ['code'] }), 'remove it'],
  [client({ issuer: 'https://a.example.com' }), 'remove it'],
  [{ staticGroups: [{ id: 'admins' }] }, 'remove it'],
  [{ logLevel: 'debug' }, 'write level under logger'],
  [{ logger: { file: 'a.log' } }, 'remove it, since a key here is level'],
  [{ storage: { type: 'memory', host: 'db' } }, 'remove it'],
])('a key that means something else elsewhere is not: %j', (keys, fix) => {
  const fixes = fixesOf(keys);
  expect(fixes).toEqual([expect.stringContaining(fix)]);
  expect(fixes[0]).not.toMatch(/^move it/);
});

test('only a near miss beside the redirectURI that Argo CD adds lets serve start', () => {
  const serve = (config) =>
    loadConfig(configFile(connector(config)), {}).warnings.map(({ message }) => message);
  expect(serve({ redirectURL: 'x' })).toEqual(['unknown key "redirectURL" beside "redirectURI"; remove it']);
  expect(() => serve({ redirectURL: 'x', redirectURI: undefined })).toThrow('did you mean "redirectURI"?');
  expect(() => serve({ userIDKey: 'sub', userIDKeys: 'oid' })).toThrow('did you mean "userIDKey"?');
});
