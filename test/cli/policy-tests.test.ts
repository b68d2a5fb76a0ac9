import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/cleanup.ts';
import { narthex } from '../support/cli.ts';
import { run } from '../support/users.ts';

const folder = scratchFolder();

function saved(name, content) {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

// No variable is set, and neither the store nor the upstream exists.
const config = saved(
  'narthex.yaml',
  `issuer: https://sso.example.com/dex
web: {http: "127.0.0.1:5556"}
storage: {type: sqlite3, config: {file: ${folder}/absent.db}, encryptionKey: $UNSET_KEY}
connectors:
  - type: oidc
    id: corp
    name: Corp
    config:
      issuer: http://127.0.0.1:1
      clientID: narthex
      clientSecret: $UNSET_SECRET
      redirectURI: https://sso.example.com/dex/callback
      insecureEnableGroups: true
staticClients:
  - id: app
    name: App
    secretEnv: UNSET_SECRET
    redirectURIs: [https://app.example.com/callback]
    roleAssignments:
      - {groupName: Admins, roleName: admin}
      - {groupName: any, roleName: viewer}
    claims: {level: 'upstream.?level'}
samlApps:
  - {id: wiki, name: Wiki, entityID: wiki, acsURL: "https://wiki.example.com/acs", attributes: {team: '"blue"'}}
accessRules:
  - {name: staff, allow: {appLabels: {"*": "*"}}}
  - {name: guests, when: 'upstream.?guest.orValue(false) == true', deny: {appLabels: {"*": "*"}}}
`,
);

const PASSING = `tests:
  - name: admins are admins
    app: app
    user: {groups: [Admins]}
    expect: {roles: [viewer, admin], claims: {groups: [Admins], level: null}}
  - name: guests stay out
    app: app
    user: &guest {upstream: {guest: true}}
    expect: {cause: access_denied}
  - {name: and out of the wiki, app: wiki, User: *guest, expect: {allowed: no}}
  - {name: the wiki hears of the team, app: wiki, expect: {claims: {team: blue}}}
`;

const runCase = (keys, ...flags) =>
  run('test', config, saved('one.yaml', `tests:\n  - {name: one, ${keys}}\n`), ...flags);

test('passing cases need no server, store or secret', async () => {
  expect(await narthex(['test', config, saved('passing.yaml', PASSING)])).toEqual({
    code: 0,
    stderr: '',
    stdout: `ok    admins are admins
ok    guests stay out
ok    and out of the wiki
ok    the wiki hears of the team

4 passed, 0 failed
`,
  });
});

test('cases saved by Windows give the same result, and several files add up', async () => {
  const windows = Buffer.from(`\ufeff${PASSING.replaceAll('\n', '\r\n')}`, 'utf16le');
  const { json } = await run('test', config, saved('a.yaml', PASSING), saved('b.yaml', windows), '--json');
  expect(json).toMatchObject({ passed: 8, failed: 0 });
});

test.each([
  ['3', 3],
  ['"3"', '3'],
  ['007', '007'],
  ['12345678901234567890', '12345678901234567890'],
  ['true', true],
  ['[1.5, {a: false}]', [1.5, { a: false }]],
  ['$HOME', '$HOME'],
])('the claim %s keeps its type', async (written, value) => {
  const user = `app: app, user: {upstream: {level: ${written}}}`;
  expect((await runCase(`${user}, expect: {claims: {level: ${written}}}`)).code).toBe(0);
  const { json } = await runCase(`${user}, expect: {allowed: false}`, '--json');
  expect(json.results[0].explanation.claims.level).toEqual(value);
});

test.each([
  ['app: app, expect: {allowed: false}', 'expected refused, got allowed'],
  ['app: app, expect: {roles: [admin]}', 'expected roles to be ["admin"], got ["viewer"]'],
  ['app: app, expect: {roles: []}', 'expected roles to be [], got ["viewer"]'],
  ['app: app, user: {upstream: {guest: true}}, expect: {roles: [viewer]}', 'got refused (access_denied)'],
  ['app: app, user: {upstream: {guest: true}}, expect: {cause: no_role}', 'expected cause to be "no_role"'],
  ['app: app, user: {upstream: {level: "3"}}, expect: {claims: {level: 3}}', '"level" to be 3, got "3"'],
  ['app: wiki, expect: {claims: {team: red}}', 'expected claim "team" to be ["red"], got ["blue"]'],
  ['app: gone, expect: {allowed: false}', 'the config has no app "gone"; set app to one of'],
])('{%s} fails', async (keys, problem) => {
  const { code, json } = await runCase(keys, '--json');
  expect([code, json.failed, json.results[0].problems]).toEqual([1, 1, [expect.stringContaining(problem)]]);
});

test('a failure shows its own line and those of the rules', async () => {
  const { stdout } = await runCase('app: app, user: {groups: [admins]}, expect: {roles: [admin, viewer]}');
  expect(stdout).toMatch(/^FAIL {2}one \(.*one.yaml:2\)\n/);
  expect(stdout).toMatch(/narthex.yaml:20 +no match +role admin.*\n +hint: .*only the case differs/);
});

test.each([
  ['app: app, expect: {role: [admin]}', 'did you mean "roles"?'],
  ['app: app, user: {colour: red}, expect: {allowed: true}', 'unknown key "colour"'],
  ['app: app, expect: {}', 'this test expects nothing'],
  ['app: app, expect: {allowed: true, cause: no_role}', 'only a refusal has a cause'],
  ['app: app, expect: {allowed: false, claims: {level: null}}', 'a refused user gets no claims'],
])('{%s} is a mistake in the file, and no pass', async (keys, message) => {
  const { code, stderr } = await runCase(keys);
  expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
  expect(stderr).toMatch(/one.yaml:2:\d+: /);
});

test('a file without cases fails, and no file is wrong usage', async () => {
  expect((await run('test', config, saved('none.yaml', 'tests: []'))).code).toBe(1);
  expect((await narthex(['test', config])).code).toBe(2);
});
