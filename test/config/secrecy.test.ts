import { expect, test } from 'vitest';
import { check, oidcConnector, saved } from '../support/config-check.ts';

const CLIENT = 'staticClients:\n  - id: app\n    name: App\n';

test.each([
  ['under a misspelt key', `${CLIENT}    secrte: hunter2`],
  ['under an unknown key', `${CLIENT}    passphrase: hunter2`],
  ['given twice', `${CLIENT}    secret: a\n    secret: hunter2`],
  ['with no space after the colon', 'staticClients: [{ id: a, name: A, secret:hunter2 }]'],
  ['split by a comma', 'staticClients: [{ id: a, name: A, secret: abc,hunter2 }]'],
  ['on the line of another mistake', 'staticClients: [{ id: a, secret: hunter2 }]'],
  ['in a comment', `${CLIENT}    secret: s\n    public: maybe # was hunter2`],
  ['on a line with a tab', `${CLIENT}\tsecret: hunter2`],
  ['in an unclosed quote', `${CLIENT}    secret: "hunter2`],
  ['with a bad escape', `${CLIENT}    secret: "\\hunter2"`],
  ['read as an alias', `${CLIENT}    secret: *hunter2`],
  ['read as a tag', `${CLIENT}    secret: !hunter2`],
  ['read as a mapping', `${CLIENT}    secret: { hunter2 }`],
  ['under secretEnv', `${CLIENT}    secretEnv: hunter2`],
  ['under secretFile', `${CLIENT}    secretFile: hunter2`],
  [
    'in the config of a type that is not supported',
    'storage: { type: mysql, config: { password: hunter2 } }',
  ],
  ['in a URL that is refused', 'storage: { type: redis, config: { url: "http://a:hunter2@127.0.0.1" } }'],
  ['in a URL under another key', 'telemetry: { http: "http://a:hunter2@127.0.0.1" }'],
  ['after a $', { connectors: [oidcConnector({ clientSecret: 'abc$hunter2' })] }],
  ['after a leading $', { connectors: [oidcConnector({ clientSecret: '$Xhunter2' })] }],
  ['as a key pasted in place of its path', 'grpc: { tlsKey: "-----BEGIN PRIVATE KEY----- hunter2" }'],
])('no finding or excerpt shows a secret %s', (_, given) => {
  const { findings, excerpts } = check(given);
  expect(findings).not.toEqual([]);
  expect(JSON.stringify([findings, excerpts])).not.toContain('hunter2');
});

test('an excerpt keeps the rest of the line', () => {
  expect(check('staticClients: [{ id: a, secret: hunter2, public: maybe, name: A }]').excerpts).toEqual([
    'staticClients: [{ id: a, secret: …, public: maybe, name: A }]',
  ]);
});

test('the printed config hides secrets from every source', () => {
  const { lines, printed } = check(
    {
      storage: {
        type: 'redis',
        config: { url: 'redis://:hunter2@127.0.0.1:1' },
        previousEncryptionKeys: ['hunter2'],
      },
      connectors: [oidcConnector({ clientSecret: '$A', issuer: 'http://a:hunter2@127.0.0.1:1' })],
      staticClients: [
        { id: 'a', name: 'A', secretEnv: 'A' },
        { id: 'b', name: 'B', secretFile: saved('hunter2') },
      ],
    },
    { A: 'hunter2' },
  );
  expect(lines).toEqual([]);
  expect(printed.staticClients.map(({ secret }) => secret)).toEqual(['<HIDDEN>', '<HIDDEN>']);
  expect(JSON.stringify(printed)).not.toContain('hunter2');
});
