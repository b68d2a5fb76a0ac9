import { privateDecrypt } from 'node:crypto';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { decrypt } from 'xml-encryption';
import { startBroker } from '../support/broker.ts';
import { run } from '../support/users.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';
import { appMetadata, TestSamlApp } from '../support/saml-app.ts';
import { XENC, XENC11 } from '../support/saml-encryption.ts';
import { makeIdpKeys } from '../support/saml-idp.ts';
import { DSIG } from '../support/saml-messages.ts';

const method = (name, inside = '') =>
  `<EncryptionMethod Algorithm="${/gcm$|oaep$/.test(name) ? XENC11 : XENC}${name}">${inside}</EncryptionMethod>`;
const SHA256 = `<DigestMethod xmlns="${DSIG}" Algorithm="${XENC}sha256"/><MGF xmlns="${XENC11}" Algorithm="${XENC11}mgf1sha256"/>`;

const APPS = [
  ['silent', [], 'aes256-gcm', 'rsa-oaep-mgf1p'],
  ['cbc', ['tripledes-cbc', 'aes128-cbc'], 'aes128-cbc', 'rsa-oaep-mgf1p'],
  [
    'both',
    ['aes256-cbc', 'aes128-gcm', 'rsa-1_5', 'rsa-oaep', 'rsa-oaep-mgf1p'],
    'aes128-gcm',
    'rsa-oaep-mgf1p',
  ],
  ['newer', ['rsa-1_5', 'rsa-oaep'], 'aes256-gcm', 'rsa-oaep'],
  ['sha256', [['rsa-oaep', SHA256]], 'aes256-gcm', 'rsa-oaep', 'sha256'],
  ['broken', ['tripledes-cbc', 'rsa-1_5'], 'aes256-gcm', 'rsa-oaep-mgf1p'],
  ['told', ['aes128-cbc'], 'aes256-cbc', 'rsa-oaep-mgf1p'],
].map(([id, listed, cipher, transport, oaepHash = 'sha1']) => ({ id, listed, cipher, transport, oaepHash }));

const [idp, { key, certificate }] = await Promise.all([startOidcIdp(), makeIdpKeys()]);
const broker = await startBroker(({ callback }) => ({
  connectors: [idp.connector(callback)],
  samlApps: APPS.map(({ id, listed }) => ({
    id,
    name: id,
    encryptAssertion: true,
    encryptionAlgorithm: id === 'told' ? 'aes256-cbc' : undefined,
    metadata: appMetadata(`${String(id)}.example.com`, { certificate }).replace(
      '</KeyDescriptor>',
      `${listed.map((each) => method(...[each].flat())).join('')}$&`,
    ),
  })),
}));

test.each(APPS)('the app $id gets $cipher and $transport', async ({ id, cipher, transport, oaepHash }) => {
  const { xml, one } = await new TestSamlApp(broker.issuer, id).signIn();
  const used = [...xml.matchAll(/EncryptionMethod Algorithm="[^#]+#([^"]+)/g)].map(([, name]) => name);
  expect(used).toEqual([cipher, transport]);
  const contentKey = privateDecrypt({ key, oaepHash }, Buffer.from(one('CipherValue').text, 'base64'));
  expect(`aes${contentKey.length * 8}`).toBe(cipher.slice(0, 6));
  const options = { key, disallowDecryptionWithInsecureAlgorithm: false, warnInsecureAlgorithm: false };
  expect(await promisify(decrypt)(xml, options)).toContain('mira-1');
});

test('check warns of the one app that lists only what we do not use', async () => {
  const { stdout, stderr } = await run('check', broker.file);
  expect((stdout + stderr).match(/the app lists only .*/g)).toEqual([expect.stringContaining('rsa-1_5')]);
});
