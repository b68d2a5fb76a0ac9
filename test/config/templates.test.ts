import { basename } from 'node:path';
import { describe, expect, test } from 'vitest';
import { loadConfig } from '../../src/service/config/load.ts';
import { check, checkFile, CLIENT, configFile, ISSUER, saved } from '../support/config-check.ts';

const ENV = { SET: 'value', EMPTY: '', SPACED: ' padded\n', LIST: '[a, b]' };
const SECRET = `${CLIENT}    secret: `;
const RULE = `${CLIENT}    secret: s\n    roleAssignments:\n      - roleName: a\n        `;

function secretOf(template, env = {}, options = {}) {
  const { config, errors } = check(SECRET + template, { ...ENV, ...env }, options);
  expect(errors).toEqual([]);
  return config.staticClients[0].secret;
}

describe('renders', () => {
  const file = saved('\ufeffin-a-file\r\n', 'txt');

  test.each([
    ['{{ .Env.SET }}', 'value'],
    ['"a-{{.Env.SET}}-{{ getenv "SET" }}"', 'a-value-value'],
    ['{{ getenv "UNSET" "fallback" }}', 'fallback'],
    ['{{ env.Getenv "EMPTY" `C:\\dir` }}', 'C:\\dir'],
    ['{{ getenv "MOUNTED" "fallback" }}', 'in-a-file'],
    ['{{ getenv "UNSET" | default "a}}b" }}', 'a}}b'],
    ['{{ default 5556 .Env.EMPTY }}', '5556'],
    ['{{ getenv "UNSET" (getenv "SET") }}', 'value'],
    ['{{ getenv "SET" | required "it is needed" }}', 'value'],
    ['{{ .Env.SPACED | quote }}', ' padded\n'],
    ['{{ .Env.SPACED | strings.TrimSpace | quote }}', 'padded'],
    [`{{ file.Read "${file}" }}`, 'in-a-file'],
    [`'{{ file.Read "${basename(file)}" | strings.TrimSpace }}'`, 'in-a-file'],
    ['{{ if .Env.EMPTY }}a{{ else if getenv "UNSET" }}b{{ else }}c{{ end }}', 'c'],
    ['{{ if .Env.SET }}{{ if false }}a{{ else }}b{{ end }}{{ else }}{{ .Env.UNSET }}{{ end }}', 'b'],
    ['a  \n {{- .Env.SET -}} \n b', 'avalueb'],
    ['a {{- /* no }} end\n here */ -}} b', 'ab'],
    ['{{ "x" | quote }}', 'x'],
    ['{{\n .Env.SET\n}}', 'value'],
  ])('%j', (template, secret) => {
    expect(secretOf(template, { MOUNTED_FILE: file })).toBe(secret);
  });

  test('before YAML is read, so that a variable can hold a list', () => {
    const { config } = check('web:\n  http: :1\n  allowedHeaders: {{ .Env.LIST }}', ENV);
    expect(config.web.allowedHeaders).toEqual(['a', 'b']);
  });

  test.each([
    ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
    ['a byte order mark', (text) => `\ufeff${text}`],
    ['UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ])('a template saved with %s', (_, save) => {
    const text = `{{/* ours */ -}}\nissuer: ${ISSUER}\nweb:\n{{- if .Env.SET }}\n  http: :1\n{{- end }}\nenablePasswordDB: true`;
    expect(checkFile(saved(save(text)), ENV).config.web.http.port).toBe(1);
  });

  test('a template saved as Windows-1252, with the warning at its line', () => {
    const text = `{{/* a\nlong comment */ -}}\nissuer: ${ISSUER}\nweb: { http: ':1' }\nfrontend: { issuer: Café }\nenablePasswordDB: true`;
    expect(checkFile(saved(Buffer.from(text, 'latin1'))).lines).toEqual([
      expect.stringMatching(/^5: warning: .*1252/),
    ]);
  });

  test('and watches the files that it read', () => {
    const config = configFile(`${SECRET}{{ file.Read "${file}" }}`);
    expect(loadConfig(config, {}).files).toContain(file);
  });
});

describe('a $ in what was rendered', () => {
  const connector = (secret) =>
    `connectors:\n- { type: mockPassword, id: m, name: M, config: { username: u, password: '${secret}' } }`;

  test.each(['$SET', 'a${SET}', 'pa$$word', '$UNSET'])('stays in the secret %s', (value) => {
    expect(secretOf('{{ .Env.X }}', { X: value })).toBe(value);
  });

  test.each([
    ['pa$word$$1', 'pa$word$$1'],
    ['$SET', 'value'],
  ])("is a variable in a connector's %s only if Dex would have found one", (X, password) => {
    expect(check(connector('{{ .Env.X }}'), { ...ENV, X }).config.connectors[0].config.password).toBe(
      password,
    );
  });

  test('does not turn off the variables that are written beside it', () => {
    expect(secretOf('${SET}-{{ .Env.X }}', { X: '${EMPTY}' })).toBe('value-${EMPTY}');
  });
});

describe('a file that is valid as plain YAML keeps its meaning', () => {
  test.each(['ab{{cd}}ef', '{{', '}}{{ x', '{{ a b }}'])('with the secret %s', (secret) => {
    for (const asDex of [false, true]) {
      const { config, lines } = check(
        `# {{ .Env.UNSET }}\n${SECRET}'${secret}' # {{ getenv "X" }}`,
        {},
        { asDex },
      );
      expect([config.staticClients[0].secret, lines]).toEqual([secret, []]);
    }
  });

  test('where it may be a template, with a warning, unless it starts as Dex or says so', () => {
    const action = '{{ required "x" .Env.SET }}';
    const { config, lines } = check(`${SECRET}'${action}'`, ENV);
    expect(config.staticClients[0].secret).toBe(action);
    expect(lines).toEqual([expect.stringMatching(/^4: warning: this looks like a template/)]);
    expect(secretOf(`'${action}'`, {}, { asDex: true })).toBe('value');
    expect(check(`{{/* template */}}\n${SECRET}'${action}'`, ENV).config.staticClients[0].secret).toBe(
      'value',
    );
  });

  test('an action after a # in quotes, or with a wrong field, is no secret for Dex', () => {
    const client = (secret) => `staticClients: [{ id: a, name: "App #1", secret: "${secret}" }]`;
    expect(check(client('{{ .Env.SET }}'), ENV, { asDex: true }).config.staticClients[0].secret).toBe(
      'value',
    );
    expect(check(client('{{ .Env.SET }}'), ENV).messages).toEqual([
      expect.stringContaining('looks like a template'),
    ]);
    expect(check(client('{{ .env.SET }}'), ENV, { asDex: true }).errors).toEqual([
      expect.stringContaining('write .Env.SET'),
    ]);
  });

  test('a condition behind # counts for Dex, and draws the warning otherwise', () => {
    const text = '# {{ if getenv "DEV" }}\nenablePasswordDB: true\n# {{ end }}';
    expect(check(text, {}, { asDex: true }).config.enablePasswordDB).toBe(false);
    expect(check(text).lines).toEqual([expect.stringMatching(/^1: warning: this looks like a template/)]);
  });
});

test.each([
  ['{{ .Env.UNSET }}', 'the variable UNSET is not set'],
  ['{{ .Env.UNSET | default "x" }}', 'write getenv "UNSET" if it may be missing'],
  ['{{ .Env.constructor }}', 'the variable constructor is not set'],
  ['{{ if .Env.UNSET }}a{{ end }}', 'the variable UNSET is not set'],
  ['{{ getenv "EMPTY" | required "give EMPTY" }}', 'requires is empty (give EMPTY)'],
  ['{{ file.Read "/no/such" }}', 'the file /no/such does not exist'],
  ['{{ getenv "GONE" "fallback" }}', 'the file /no/such does not exist'],
  ['{{ .Env.SET | crypto.Bcrypt }}', 'the template function crypto.Bcrypt is not supported'],
  ['{{ crypto.Bcrypt "x" }}', 'the template function crypto.Bcrypt is not supported'],
  ['{{ if false }}{{ printf "%s" 1 }}{{ end }}', 'the template function printf is not supported'],
  ['{{ if eq .Env.SET "a" }}a{{ end }}', 'the template function eq is not supported'],
  ['{{ range .Env.SET }}a{{ end }}', 'the template action range is not supported'],
  ['{{ $x := .Env.SET }}', 'the template variable $x is not supported'],
  ['{{ .Values.secret }}', '.Values.secret belongs to a Helm template'],
  ['{{ getenv "A" | default 007 }}', 'Go would rewrite this number'],
  ['{{ .ENV.SET }}', 'write .Env.SET'],
  ['{{ getenv "A" "B" "C" }}', 'getenv has the wrong number of arguments'],
  ['{{ default "a" getenv "B" }}', 'getenv is an argument here'],
  ['{{ .Env.SET | }}', 'do not fit together'],
  ['{{ (getenv "SET" }}', 'do not fit together'],
  ['{{ .Env.SET .Env.SET }}', 'do not fit together'],
  ['{{ getenv "SET }}', 'cannot be read'],
  ['"{{ getenv \\"SET\\" }}"', 'cannot be read'],
  ['{{ getenv “SET” }}', 'cannot be read'],
  ['{{ getenv "\\d" }}', 'an escape that is not known'],
  ['{{ .Env.SET }}{{/* open }}', 'this comment is not closed'],
  ['{{ if .Env.SET }}a', 'this if has no end'],
  ['{{ .Env.SET }}{{ end }}', 'this end closes no if'],
  ['{{ if 1 }}{{ else }}{{ else }}{{ end }}', 'this else does not fit'],
  ['prefix-{{ getenv "UNSET" }}', 'the variable UNSET is empty or not set'],
])('%s is refused at its line', (template, message) => {
  const { errors } = check(SECRET + template, { ...ENV, GONE_FILE: '/no/such' });
  expect(errors).toEqual([expect.stringMatching(/^4: /)]);
  expect(errors[0]).toContain(message);
});

test.each([
  ['nesting', '{{ if 1 }}'.repeat(33) + '{{ end }}'.repeat(33), 'nested more than 32 deep'],
  ['parts', `{{ getenv ${'('.repeat(200)} }}`, 'more than 100 parts'],
  ['actions', `{{ .Env.SET }}${'{{1}}'.repeat(100_000)}`, 'more than 100,000 actions'],
  ['size', `{{ .Env.SET ${'| quote '.repeat(40)}}}`, 'more than 16 million characters'],
])('%s has a limit', (_, template, message) => {
  expect(check(SECRET + template, ENV).errors).toEqual([expect.stringContaining(message)]);
});

test('every missing variable, or every missing function, is named in one run', () => {
  const errorsOf = (one, other) => check(`logger:\n  level: {{ ${one} }}\n  format: {{ ${other} }}`).errors;
  expect(errorsOf('.Env.A', '.Env.B')).toEqual([
    expect.stringMatching(/^2: .* A /),
    expect.stringMatching(/^3: .* B /),
  ]);
  expect(errorsOf('.Env.A | toLower', 'uuid.V4')).toEqual([
    expect.stringMatching(/^2: .* toLower /),
    expect.stringMatching(/^3: .* uuid.V4 /),
  ]);
});

test('an empty variable cannot cut a rule short', () => {
  const rule = `${RULE}groupName: team-{{ getenv "TEAM" }}`;
  expect(check(rule, { TEAM: 'a' }).errors).toEqual([]);
  expect(check(rule).errors).toEqual([expect.stringMatching(/^7: the variable TEAM is empty/)]);
  const deny = `${SECRET}s\naccessRules:\n- { name: a, groups: [x, {{ getenv "TEAM" }} ], deny: { appLabels: { '*': '*' } } }`;
  expect(check(deny).errors).toContainEqual(expect.stringMatching(/^6: the variable TEAM is empty/));
});

test.each(['{{ getenv "GROUPS" }}', '[{{ getenv "GROUPS" }}]'])(
  'a list that %s leaves empty draws a warning',
  (value) => {
    const text = `connectors:\n- type: gitlab\n  id: g\n  name: G\n  config:\n    clientID: a\n    clientSecret: b\n    redirectURI: ${ISSUER}/callback\n    groups: ${value}`;
    expect(check(text).lines).toContainEqual(expect.stringMatching(/^9: warning: .*so groups is left empty/));
    expect(check(text, { GROUPS: value.startsWith('[') ? 'a' : '[a]' }).lines).toEqual([]);
  },
);

test.each([
  '{{ getenv "T" }}',
  '{{ getenv "T" }}  # ours',
  '\n      {{ getenv "T" }}',
  '{{ getenv "T" "" }}',
  '{{ getenv "T" | default "" | quote }}',
  `{{ file.Read "${saved('\n', 'txt')}" }}`,
])('an empty tenant, written %j, is not every tenant', (value) => {
  const text = `connectors:\n- type: microsoft\n  id: m\n  name: M\n  config:\n    clientID: a\n    clientSecret: b\n    redirectURI: ${ISSUER}/callback\n    tenant: `;
  expect(check(`${text}{{ getenv "T" }}`, { T: 'example.com' }).errors).toEqual([]);
  expect(check(text + value).errors).toEqual([
    expect.stringMatching(/T is empty or not set|action gives nothing/),
  ]);
});

test('a secret that is left empty names its variable', () => {
  expect(check(`${SECRET}{{ getenv "APP" }}`).lines).toEqual([
    expect.stringMatching(/^2: error: this client has no secret/),
    expect.stringMatching(/^4: warning: the variable APP is empty or not set, so secret is left empty/),
  ]);
});

test("a connector's filter that is left empty draws a warning", () => {
  const text = `connectors:\n- type: ldap\n  id: l\n  name: L\n  config:\n    host: h\n    userSearch: { baseDN: o=x, username: uid, filter: {{ getenv "F" | quote }} }`;
  expect(check(text).messages).toContainEqual(expect.stringContaining('so filter is left empty'));
  expect(check(text, { F: '(a=b)' }).messages).not.toContainEqual(expect.stringContaining('left empty'));
});

test('a finding points into the template, past lines that were dropped and added', () => {
  const text = `{{- /* a\ncomment */ -}}
{{ if .Env.EMPTY }}
colour: red
{{ end }}
{{ .Env.BLOCK }}
frontend: { issuer: {{ .Env.SET | quote }}, thme: dark }`;
  const { findings, excerpts } = check(text, { ...ENV, BLOCK: 'logger:\n  level: info\n  format: jsn' });
  expect(findings.map(({ line, column }) => [line, column])).toEqual([
    [6, 1],
    [7, 45],
  ]);
  expect(excerpts[1]).toContain('{{ .Env.SET | quote }}');
  expect(findings[0].message).toBe('"…" is not supported as logger.format; did you mean "json"?');
});

describe('what a variable gave never shows', () => {
  const PLACES = [
    `${SECRET}{{ .Env.X }}`,
    `${SECRET}"{{ .Env.X }}"`,
    `${SECRET}{{ getenv "X" "hunter2" }}\n    colour: red`,
    `${CLIENT}    secert: {{ .Env.X }}`,
    'staticClients: [{ id: a, name: A, secret: {{ .Env.X }}, colour: red }]',
    `${CLIENT}    secretFile: {{ .Env.X }}`,
    `${CLIENT}    secret: {{ file.Read .Env.X }}`,
    'logger:\n  level: {{ .Env.X }}',
    'expiry:\n  idTokens: {{ .Env.X }}',
    'web:\n  http: {{ .Env.X }}',
    '{{ .Env.X }}',
  ];
  const VALUES = [
    'hunter2',
    'hunter2: zebra9',
    'hunter2, zebra9: x',
    'hunter2, zebra9=x: y',
    'hunter2\n    zebra9: x',
    'hunter2\nzebra9=',
    'hunter2"; zebra9',
    'x\n    a"zebra9"b: 1',
    '*hunter2',
    '$hunter2 ${zebra9}',
    '<HUNTER2>',
  ];

  test.each(PLACES)('in %j', (place) => {
    for (const X of VALUES) {
      const { findings, excerpts } = check(place, { X });
      expect(JSON.stringify([findings, excerpts])).not.toMatch(/hunter2|zebra9/i);
    }
  });

  test('but the message names the variable', () => {
    expect(check('logger:\n  level: {{ .Env.LEVEL }}', { LEVEL: 'inof' }).errors).toEqual([
      '2: "{{ LEVEL }}" is not supported as logger.level; did you mean "info"?',
    ]);
  });

  test('nor does --print show a secret', () => {
    expect(check(`${SECRET}{{ .Env.SET }}`, ENV).printed.staticClients[0].secret).toBe('<HIDDEN>');
  });
});

test.each([
  ['{{ .Env.X }}', 'a: b', '| quote,'],
  [`'{{ .Env.X }}'`, 'line\n', '| strings.TrimSpace | quote,'],
])('%s that breaks the YAML with %j is blamed', (template, X, fix) => {
  const { errors } = check(SECRET + template, { X });
  expect(errors).toEqual([
    expect.stringMatching(/^4: with what this action gives, the file is not valid YAML/),
  ]);
  expect(errors[0]).toContain(fix);
});

test('a secret that YAML cuts at # is kept as Dex has it, with a warning', () => {
  const { config, lines } = check(`${SECRET}{{ .Env.X }}`, { X: 'abc #def' });
  expect(config.staticClients[0].secret).toBe('abc');
  expect(lines).toEqual([expect.stringMatching(/^4: warning: YAML takes the end/)]);
});

describe('a command that needs no secret', () => {
  const load = (text) => loadConfig(configFile(text), {}, { withoutSecrets: true });

  test.each([
    '{{ .Env.UNSET }}',
    '{{ getenv "UNSET" }}',
    '{{ getenv "UNSET" | quote }}',
    `'{{ file.Read "/no/such" }}'`,
    '{{ getenv "UNSET" | required "x" }}',
  ])('does without %s', (template) => {
    expect(load(SECRET + template).config.staticClients[0].id).toBe('app');
  });

  test('but not without a value that decides', () => {
    expect(() => load(`${RULE}groupName: {{ .Env.UNSET }}`)).toThrow('7:20: the variable UNSET is not set');
  });
});
