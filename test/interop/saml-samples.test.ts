import { X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { saml } from '../../connectors/saml/type.ts';
import { SharedByConnectors } from '../../src/catalog/shared-by-connectors.ts';

// Real IdPs' files, from the folder in SAML_SAMPLES. Its index.tsv says what each must give. They answer
// requests of years ago at other addresses, so they go to the connector and not through a broker.

const folder = process.env.SAML_SAMPLES;
const read = (file) => readFileSync(join(folder, file), 'utf8');
const [header, ...lines] = read('index.tsv')
  .trim()
  .split(/\r?\n/)
  .map((line) => line.split('\t'));
const samples = lines.map((cells) => Object.fromEntries(header.map((name, n) => [name, cells[n]])));
const ofKind = (kind) => samples.filter((sample) => sample.kind.startsWith(kind));

const REQUEST = { id: 'login', groups: true, offline: false, forceLogin: false };
const ADDRESS = 'https://sso.example.com/callback';

const shared = new SharedByConnectors();
afterAll(() => shared.close());

function open(config, time) {
  const used = new Set();
  return saml.open(saml.schema.parse(config), {
    id: 'sample',
    urls: { metadata: ADDRESS, logout: ADDRESS },
    memory: {
      get: async () => undefined,
      setIfAbsent: async (key) => !used.has(key) && Boolean(used.add(key)),
    },
    shared: (kind) => shared.of(kind),
    log: { warn() {} },
    now: () => time,
  });
}

test('the index lists every file, and each is of a kind that is tested here', () => {
  const files = readdirSync(folder).filter((name) => /\.(b64|pem|xml)$/.test(name));
  const tested = ['response', 'metadata', 'certificate'].flatMap(ofKind).map(({ file }) => file);
  expect(new Set(tested)).toEqual(new Set(files));
  expect(tested).toHaveLength(samples.length);
});

test.each(ofKind('certificate'))('$file is the key of a response', ({ file }) => {
  expect(ofKind('response').map((sample) => sample.cert_file)).toContain(file);
});

describe.each(ofKind('response'))('$file', (sample) => {
  async function finish({
    config,
    SAMLResponse = read(sample.file),
    time = Date.parse(sample.valid_at),
  } = {}) {
    const keys = { ssoURL: ADDRESS, ssoIssuer: sample.issuer, caData: btoa(read(sample.cert_file)) };
    const us = {
      entityIssuer: sample.audience,
      redirectURI: sample.recipient,
      groupsAttr: 'group',
      groupsDelim: ',',
    };
    const connector = await open({ ...keys, ...us, ...config }, time);
    const notes = {};
    const { identity } = await connector.finish(
      { method: 'POST', params: new URLSearchParams({ SAMLResponse }) },
      {
        request: REQUEST,
        state: { id: sample.in_response_to, provedSince: null },
        note: (_, fields) => Object.assign(notes, fields),
      },
    );
    return { ...notes, ...identity };
  }

  test('signs in the person that the index names', async () => {
    expect(await finish()).toMatchObject({
      userId: sample.expected_nameid,
      groups: ['red', 'green', 'blue'],
      responseSigned: sample.signed.includes('Response'),
      assertionSigned: sample.signed.includes('Assertion'),
      sha1: sample.signed.includes('sha1'),
    });
  });

  test('is refused once edited, and today', async () => {
    const edited = atob(read(sample.file)).replace(sample.expected_nameid, 'admin@example.com');
    await expect(finish({ SAMLResponse: btoa(edited) })).rejects.toMatchObject({
      code: 'saml_digest_mismatch',
    });
    await expect(finish({ time: Date.now() })).rejects.toMatchObject({ code: 'saml_expired' });
  });

  test('passes rejectSHA1 only without SHA-1', async () => {
    const outcome = await finish({ config: { rejectSHA1: true } }).then(
      ({ userId }) => userId,
      ({ code }) => code,
    );
    expect(outcome).toBe(sample.signed.includes('sha1') ? 'saml_sha1_refused' : sample.expected_nameid);
  });
});

test.each(ofKind('metadata'))(
  '$file alone sets up a connector, then and today',
  async ({ file, issuer, valid_at }) => {
    const metadata = read(file);
    const certificate = new X509Certificate(
      Buffer.from(/X509Certificate>([^<]+)/.exec(metadata)[1], 'base64'),
    );
    for (const time of [Date.parse(valid_at), Date.now()]) {
      const connector = await open({ metadata, redirectURI: ADDRESS }, time);
      const { send } = await connector.begin(REQUEST);
      expect(send.method).toBe(metadata.includes('HTTP-Redirect') ? 'GET' : 'POST');
      expect(metadata).toContain(`Location="${send.url.replace(/[?&]SAMLRequest=.*/, '')}"`);
      expect(connector.certificates().map((one) => one.fingerprint256)).toEqual([certificate.fingerprint256]);
      expect((await connector.probe()).results[0].detail).toContain(`${issuer} at `);
    }
  },
);
