import { spawn, spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { makeKeyPair } from '../../connectors/kit/saml/certificate.ts';
import { startRig } from '../connectors/saml/support.ts';
import { startBroker } from '../support/broker.ts';
import { APP_ORIGIN, Browser } from '../support/browser.ts';
import { atEnd, scratchFolder } from '../support/cleanup.ts';
import { MIRA, startOidcIdp } from '../support/oidc-idp.ts';
import { publishedCertificates, readMessage, samlApp, SLO_URL, TestSamlApp } from '../support/saml-app.ts';

const SCRIPT = fileURLToPath(new URL('peers/pysaml2-sp.py', import.meta.url));
const AWKWARD = 'Zoë {ID} $& <b>"&amp;</b> ]]> \r\n\t \u0085 \u2028 😀';

/** Against the OASIS schemas that Debian's pysaml2 ships. */
const VALIDATE = `
import json, sys
from xml.etree.ElementTree import fromstring
from saml2.xml.schema import node_to_schema
for xml in json.load(sys.stdin):
    try:
        node_to_schema[fromstring(xml).tag[1:].replace("}", ":")].validate(xml)
        print("valid")
    except Exception as error:
        print(json.dumps(str(error)))
`;

let idp, broker, folder, pysaml2, configure;

function startPysaml2() {
  const child = spawn('/usr/bin/python3', [SCRIPT, folder]);
  atEnd(() => child.kill());
  let errors = '';
  child.stderr.on('data', (chunk) => (errors += chunk));
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return async (...call) => {
    child.stdin.write(`${JSON.stringify(call)}\n`);
    const { value } = await lines.next();
    if (value === undefined) throw new Error(`pysaml2 ended (scripts/install-peers installs it):\n${errors}`);
    return JSON.parse(value);
  };
}

beforeAll(async () => {
  idp = await startOidcIdp();
  folder = scratchFolder();
  const keys = await makeKeyPair('pysaml2', Date.now());
  const common = ({ callback }) => ({
    connectors: [idp.connector(callback)],
    sessions: { ssoSharedWithDefault: 'all' },
    samlProvider: {},
  });
  broker = await startBroker(common);
  const files = {
    'app.key': keys.key,
    'app.crt': keys.certificate,
    'narthex.xml': await (await fetch(`${broker.issuer}/saml/metadata`)).text(),
    'narthex.crt': (await publishedCertificates(broker.issuer))[0],
  };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  pysaml2 = startPysaml2();
  const metadata = await pysaml2('metadata');
  configure = (more) =>
    broker.reload((place) => ({
      ...common(place),
      samlApps: [
        { id: 'pysaml2', name: 'pysaml2', metadata, attributes: { fullName: 'user.name' }, ...more },
        samlApp('wiki', { sloURL: SLO_URL, sloBinding: 'post' }),
        samlApp('sealed', {
          certificate: keys.certificate,
          encryptAssertion: true,
          requireSignedRequests: false,
        }),
      ],
    }));
});

beforeEach(async () => {
  idp.user = { ...MIRA, name: AWKWARD };
  await configure();
});

/** Takes pysaml2's message to the broker, and returns the broker's answer as it was posted. */
async function carry({ url, html }, browser = new Browser()) {
  if (url) return (await browser.visit(url)).posted;
  const form = Object.fromEntries(
    [...html.matchAll(/name="(\w+)" value="([^"]*)"/g)].map((found) => found.slice(1)),
  );
  return (await browser.visit(/action="([^"]+)"/.exec(html)[1], { form, from: new URL(APP_ORIGIN) })).posted;
}

describe('pysaml2', () => {
  test.each(['redirect', 'post'])(
    'sends a signed request by %s, and accepts the response',
    async (binding) => {
      const { SAMLResponse, RelayState } = await carry(await pysaml2('login', binding, {}));
      expect(RelayState).toBe('/a b');
      expect(await pysaml2('accept', SAMLResponse)).toMatchObject({
        asked: true,
        attributes: { uid: ['mira-1'], fullName: [AWKWARD] },
      });
      const changed = Buffer.from(SAMLResponse, 'base64').toString().replace('mira-1', 'noah-2');
      expect((await pysaml2('accept', Buffer.from(changed).toString('base64'))).error).toBe('SignatureError');
    },
  );

  test('accepts an encrypted assertion that it did not ask for', async () => {
    idp.user = MIRA;
    await configure({ encryptAssertion: true });
    const { SAMLResponse } = await carry({ url: `${broker.issuer}/saml/login/pysaml2` });
    expect(atob(SAMLResponse)).toContain('EncryptedAssertion');
    expect(await pysaml2('accept', SAMLResponse)).toMatchObject({
      asked: false,
      attributes: { uid: ['mira-1'] },
    });
  });

  test('logs out, and then reads NoPassive', async () => {
    const browser = new Browser();
    const login = async (options) =>
      pysaml2('accept', (await carry(await pysaml2('login', 'redirect', options), browser)).SAMLResponse);
    const { nameId } = await login({});
    expect(await login({ is_passive: 'true' })).toMatchObject({ nameId });
    const { SAMLResponse } = await carry(await pysaml2('logout'), browser);
    expect(await pysaml2('accept_logout', SAMLResponse)).toBe(true);
    expect((await login({ is_passive: 'true' })).error).toBe('StatusNoPassive');
  });
});

function xmlsec1(xml, ...options) {
  const file = join(folder, 'message.xml');
  writeFileSync(file, xml);
  return spawnSync('xmlsec1', [...options, file], { cwd: folder, encoding: 'utf8' });
}

/** Whether xmlsec1 finds the signature in this element to be the broker's. */
function verifies(xml, element) {
  const signature = `//*[local-name()='${element}']/*[local-name()='Signature']`;
  const trust = ['--pubkey-cert-pem', 'narthex.crt', '--enabled-key-data', 'raw-x509-cert'];
  return xmlsec1(xml, '--verify', ...trust, '--id-attr:ID', element, '--node-xpath', signature).status === 0;
}

test('xmlsec1 verifies every kind of message, and each is valid by the OASIS schemas', async () => {
  const [wiki, sealed] = ['wiki', 'sealed'].map((id) => new TestSamlApp(broker.issuer, id));
  const browser = new Browser();
  idp.user = { ...MIRA, name: `${AWKWARD}\u0001\ufffe` };
  const login = await wiki.signIn({ browser });
  const encrypted = await sealed.signIn({ browser });
  const decrypted = xmlsec1(encrypted.xml, '--decrypt', '--privkey-pem', 'app.key').stdout;
  const assertion = /<saml:Assertion.*<\/saml:Assertion>/s.exec(decrypted)[0];
  const logoutRequest = await sealed.logOut(readMessage(assertion), { browser });
  const messages = [
    login,
    encrypted,
    await wiki.open(),
    await wiki.signIn({ IsPassive: true }),
    logoutRequest,
    await wiki.logOut(login),
    { name: 'Assertion', xml: assertion },
  ];
  expect(messages.filter(({ xml, name }) => !verifies(xml, name))).toEqual([]);
  expect(verifies(login.xml, 'Assertion')).toBe(true);
  expect(verifies(login.xml.replace('mira-1', 'noah-2'), 'Assertion')).toBe(false);

  const metadata = await (await fetch(`${broker.issuer}/saml/metadata`)).text();
  const rig = await startRig(() => ({
    okta: { publishEncryptionKey: true, nameIDPolicyFormat: 'persistent' },
  }));
  const spMetadata = await (await fetch(`${rig.broker.issuer}/connectors/okta/metadata`)).text();
  const documents = [...messages.map(({ xml }) => xml), metadata, spMetadata];
  const input = JSON.stringify([...documents, login.xml.replace(' Version="2.0"', '')]);
  const { stdout, stderr } = spawnSync('/usr/bin/python3', ['-c', VALIDATE], { input, encoding: 'utf8' });
  expect(stdout.trim().split('\n'), stderr).toEqual([
    ...documents.map(() => 'valid'),
    expect.stringContaining('Version'),
  ]);
});
