import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { makeKeyPair } from '../../connectors/kit/saml/certificate.ts';
import { narthex } from '../support/cli.ts';
import { check, checkFile, EXAMPLE, EXAMPLE_ENV, oidcConnector, saved } from '../support/config-check.ts';

const example = readFileSync(EXAMPLE, 'utf8');
const checked = (content) => checkFile(saved(content), EXAMPLE_ENV);
const utf16 = (text) => Buffer.from(text, 'utf16le');
const rekeyed = (change) => example.replace(/\b(?!env:|https?:\/)[a-z]\w+:(?=\s)/gi, change);

describe('config.example.yaml', () => {
  const clean = checked(example);

  test('has no finding', () => {
    expect(clean.lines).toEqual([]);
  });

  test.each([
    ['with a byte order mark', `\ufeff${example}`],
    ['with CRLF', example.replaceAll('\n', '\r\n')],
    ['with CR', example.replaceAll('\n', '\r')],
    ['as UTF-16 LE', utf16(`\ufeff${example}`)],
    ['as UTF-16 BE', utf16(`\ufeff${example}`).swap16()],
    ['as UTF-16 with no mark', utf16(example)],

    ['as JSON', JSON.stringify(parse(example))],
    ['as JSON indented with tabs', JSON.stringify(parse(example), null, '\t')],
    ['with keys in capitals', rekeyed((key) => key.toUpperCase())],
    ['with keys in lower case', rekeyed((key) => key.toLowerCase())],
    ['with yes', example.replaceAll(': true', ': yes')],
    ['with On', example.replaceAll(': true', ': On')],
    ['between document marks', `---\n${example}\n---\n`],
    [
      'with an alias',
      example.replace(/(?<=redirectURI: )\S+/g, (uri, at) =>
        at < example.indexOf('type: oidc') ? `&uri ${uri}` : '*uri',
      ),
    ],
  ])('reads the same %s', (_, content) => {
    expect(content).not.toBe(example);
    expect(checked(content)).toMatchObject({ lines: [], printed: clean.printed });
  });

  test('reads the same as Windows-1252, with a warning of the guess', () => {
    expect(checked(Buffer.from(example, 'latin1'))).toMatchObject({
      lines: [expect.stringMatching(/warning: .*read as Windows-1252/)],
      printed: clean.printed,
    });
  });

  test('draws a warning with a no-break space in a group', () => {
    expect(checked(example.replace('Solution Arch', 'Solution\u00a0Arch')).lines).toEqual([
      expect.stringMatching(/warning: .*no-break space/),
    ]);
  });

  test('is printed in a form that cannot be run by mistake', () => {
    expect(new Set(checked(stringify(clean.printed)).messages)).toEqual(
      new Set(['the placeholder <HIDDEN> is still here; replace it with your value']),
    );
  });

  test.each([
    [
      'as UTF-32',
      Buffer.from(Uint32Array.from(`\ufeff${example}`, (one) => one.codePointAt(0)).buffer),
      'save it as UTF-8',
    ],
    [
      'in two encodings',
      Buffer.concat([Buffer.from(example), Buffer.from('# é', 'latin1')]),
      'is not UTF-8, and the file is not Windows-1252',
    ],
    [
      'indented with no-break spaces',
      example.replace('\n  http: 127', '\n\u00a0\u00a0http: 127'),
      'no-break space',
    ],
    ['with curly quotes', example.replace('name: Staff', 'name: “Staff”'), 'curly quotes'],
    ['with a no-break space after a key', example.replace('issuer: ', 'issuer:\u00a0'), 'no-break space'],
    ['inside a code fence', `\`\`\`yaml\n${example}\`\`\``, 'Markdown code fence'],
    ['emptied', '# nothing\n', 'the file is empty'],
  ])('is refused %s, with the cause', (_, content, cause) => {
    expect(checked(content).errors).toContainEqual(expect.stringContaining(cause));
  });
});

test('Windows-1252 is not read as Latin-1', () => {
  const content = Buffer.from(example.replace('name: Staff', 'name: \x80 \x96 Staff'), 'latin1');
  expect(checked(content).config.connectors[0].name).toBe('€ – Staff');
});

describe('a certificate', async () => {
  const { certificate: pem, key } = await makeKeyPair('Corp CA', Date.now());
  const { raw, fingerprint256 } = new X509Certificate(pem);
  const read = (source) => check({ connectors: [oidcConnector({ rootCAs: [source] })] });
  const texts = [
    ['PEM', pem],
    ['PEM with CRLF and a preamble', `subject=CN=Corp CA\r\n${pem.replaceAll('\n', '\r\n')}`],
    ['PEM folded into one line', pem.replaceAll('\n', ' ')],
    ['PEM with escaped line ends', pem.replaceAll('\n', '\\n')],
    ['base64 of PEM', btoa(pem)],
    ['wrapped base64 of PEM', btoa(pem).replace(/.{76}/g, '$&\n')],
    ['a bare body', raw.toString('base64')],
  ];

  test.each([
    ...texts,
    ...texts.map(([form, text]) => [`a file of ${form}`, saved(text)]),
    ['a file of DER', saved(raw)],
    ['a file of UTF-16 PEM', saved(utf16(`\ufeff${pem}`))],
  ])('is read from %s', (_, source) => {
    const [found] = read(source).config.connectors[0].config.rootCAs;
    expect(found.map((one) => one.fingerprint256)).toEqual([fingerprint256]);
  });

  test.each([
    ['cut short', pem.slice(0, 400), 'damaged or cut short'],
    ['abridged', 'LS0t ... 0tLS0tCg==', 'this is not a certificate'],
    ['a private key', key, 'this is a private key'],
    ['an empty file', saved(''), 'this is not a certificate'],
  ])('is refused when it is %s', (_, source, cause) => {
    expect(read(source).errors).toEqual([expect.stringContaining(cause)]);
  });
});

test.each([
  ['size', `# ${'x'.repeat(8 * 2 ** 20)}`, 'is larger than 8 MiB'],
  ['nesting', `x-a: ${'['.repeat(40)}${']'.repeat(40)}`, 'nested more than 32 deep'],
  ['nesting beyond the stack', `x-a: ${'['.repeat(20_000)}${']'.repeat(20_000)}`, 'nested more than 32 deep'],
  [
    'aliases',
    `x-0: &a0 [a]\n${Array.from({ length: 30 }, (_, at) => `x-${at + 1}: &a${at + 1} [*a${at}, *a${at}]`).join('\n')}`,
    'aliases expand to more than',
  ],
  ['an alias inside its own anchor', 'x-a: &a [*a]', 'no anchor above has this name'],
])('there is a limit to %s', (_, yaml, cause) => {
  expect(check(yaml).errors).toEqual([expect.stringContaining(cause)]);
});

test('a file is refused for its length only by a heap that it might not fit in', async () => {
  const file = saved(`${example}\nx-a: |\n${' a\n'.repeat(300_000)}`);
  const within = (megabytes) =>
    narthex(['check', file], { env: EXAMPLE_ENV, nodeFlags: [`--max-old-space-size=${megabytes}`] });
  const [small, large] = await Promise.all([within(256), within(512)]);
  expect(small.stdout + small.stderr).toContain('too many keys, values and lines');
  expect([small.code, large.code]).toEqual([1, 0]);
});
