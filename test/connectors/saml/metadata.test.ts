import { createPublicKey } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { makeIdpKeys, startSamlIdp } from '../../support/saml-idp.ts';
import { certificateBody, DSIG, SAML } from '../../support/saml-messages.ts';
import { HOUR, MINUTE, startRig, swap } from './support.ts';

const idp = await startSamlIdp();
const [firstKeys, nextKeys] = [idp.keys, await makeIdpKeys()];
const PLAIN = idp.metadata();

afterEach(() => {
  vi.useRealTimers();
  Object.assign(idp, { intercept: undefined, keys: firstKeys });
});

const federation = (...entities) =>
  `<EntitiesDescriptor xmlns="${SAML}:metadata">${entities.join('')}</EntitiesDescriptor>`;
const OTHER_IDP = idp.metadata({ entityId: 'urn:other', certificates: [nextKeys.certificate] });
const AN_APP = OTHER_IDP.replaceAll('IDPSSODescriptor', 'SPSSODescriptor');
const keyOf = ({ certificate }, use) =>
  `<md:KeyDescriptor use="${use}"><KeyInfo xmlns="${DSIG}"><X509Data><X509Certificate>` +
  `${certificateBody(certificate)}</X509Certificate></X509Data></KeyInfo></md:KeyDescriptor>`;
function withBareKey(changes = {}) {
  const { n, e } = { ...createPublicKey(firstKeys.key).export({ format: 'jwk' }), ...changes };
  const modulus = Buffer.from(n, 'base64url').toString('base64');
  const value = `<ds:RSAKeyValue><ds:Modulus>${modulus}</ds:Modulus><ds:Exponent>${e}</ds:Exponent></ds:RSAKeyValue>`;
  return swap(/<ds:X509Data>.*<\/ds:X509Data>/, `<ds:KeyValue>${value}</ds:KeyValue>`)(PLAIN);
}
const WS_FED =
  '<md:RoleDescriptor xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" ' +
  'xmlns:fed="http://docs.oasis-open.org/wsfed/federation/200706" xsi:type="fed:SecurityTokenServiceType">' +
  `${keyOf(nextKeys, 'signing')}</md:RoleDescriptor>`;

describe('set-up from metadata alone', () => {
  const declared = (encoding) => `<?xml version="1.0" encoding="${encoding}"?>\r\n${PLAIN}`;
  const FORMS = {
    plain: PLAIN,
    'a chain in one element': idp.metadata({ certificates: [firstKeys.certificate + nextKeys.certificate] }),
    'a damaged certificate in the chain': swap(
      '</ds:X509Data>',
      '<ds:X509Certificate>AAAA</ds:X509Certificate>$&',
    )(PLAIN),
    'an empty certificate for another use': swap(
      '</md:KeyDescriptor>',
      `$&${keyOf({ certificate: '' }, 'encryption')}`,
    )(PLAIN),
    'a BOM': `\ufeff${declared('utf-8')}`,
    'UTF-16': Buffer.from(`\ufeff${declared('utf-16')}`, 'utf16le'),
    'UTF-8 that calls itself UTF-16': declared('utf-16'),
    'Latin-1': Buffer.from(`${declared('ISO-8859-1')}<!-- Zoë -->`, 'latin1'),
    'indentation, comments and CRLF': PLAIN.replaceAll('><', '>\r\n  <!-- note --><').replace(
      /[\w+/]{64}/g,
      '$&\r\n  ',
    ),
    'no prefixes': PLAIN.replace(/md:|:md/g, ''),
    'an EntitiesDescriptor of one': federation(PLAIN),
    'nested EntitiesDescriptors with an app': federation(AN_APP, federation(PLAIN)),
    'WS-Fed roles': swap('<md:IDPSSO', `${WS_FED}$&`)(PLAIN),
    'a key without use': swap(' use="signing"', '')(PLAIN),
    'several keys': idp.metadata({ certificates: [nextKeys.certificate, firstKeys.certificate] }),
    'a key for encryption': swap('<md:KeyDescriptor', `${keyOf(nextKeys, 'encryption')}$&`)(PLAIN),
    'bindings that we do not speak': idp.metadata({ bindings: ['Artifact', 'POST', 'POST'] }),
    'a validUntil that has passed': swap(' entityID', ' validUntil="2020-01-01T00:00:00Z"$&')(PLAIN),
  };
  const names = Object.keys(FORMS);
  let rig;

  beforeAll(async () => {
    idp.intercept = ({ url }) =>
      url.pathname === '/forms' ? { body: FORMS[names[url.search.slice(1)]] } : undefined;
    rig = await startRig(
      (_, { folder }) => {
        const configs = { chosen: { metadata: federation(OTHER_IDP, PLAIN), ssoIssuer: idp.entityId } };
        for (const [n, form] of Object.values(FORMS).entries()) {
          writeFileSync(join(folder, `${n}.xml`), form);
          configs[`file-${n}`] = { metadataFile: join(folder, `${n}.xml`) };
          configs[`url-${n}`] = { metadataURL: `${idp.origin}/forms?${n}` };
          if (typeof form === 'string') configs[`text-${n}`] = { metadata: form };
        }
        return configs;
      },
      { idp },
    );
    for (const n of names.keys()) await rig.hold({}, { via: `url-${n}` });
  });

  test.each(names)('%s, as a file, a URL or text', async (name) => {
    for (const source of ['file', 'url', ...(typeof FORMS[name] === 'string' ? ['text'] : [])]) {
      const { claims, failure } = await rig.signIn({}, { via: `${source}-${names.indexOf(name)}` });
      expect(failure ?? claims.uid).toBe('mira-1');
    }
  });

  test('ssoIssuer picks one of several IdPs', async () => {
    expect((await rig.signIn({}, { via: 'chosen' })).claims.uid).toBe('mira-1');
    expect((await rig.signIn({ keys: nextKeys }, { via: 'chosen' })).failure.cause).toBe('saml_unknown_key');
  });

  test.each(['WS-Fed roles', 'a key for encryption'])('%s cannot sign', async (name) => {
    const { failure } = await rig.signIn({ keys: nextKeys }, { via: `file-${names.indexOf(name)}` });
    expect(failure.cause).toBe('saml_unknown_key');
  });

  test('each of several keys can sign, also without naming itself', async () => {
    const via = `file-${names.indexOf('several keys')}`;
    for (const keys of [firstKeys, nextKeys]) {
      expect((await rig.signIn({ keys, signing: { keyInfo: false } }, { via })).claims.uid).toBe('mira-1');
    }
  });
});

test('a bare RSA key verifies, also on the worker thread', async () => {
  const rig = await startRig(() => ({ okta: { metadata: withBareKey() } }), { idp });
  for (const name of ['Mira', 'M'.repeat(25 * 1024)]) {
    const user = { nameId: 'mira-1', attributes: { note: name } };
    expect((await rig.signIn({ user })).claims.uid).toBe('mira-1');
    expect((await rig.signIn({ user, keys: nextKeys })).failure.cause).toBe('saml_unknown_key');
  }
});

describe('metadata that cannot be used', () => {
  const BROKEN = [
    ['a login page', { body: '<!DOCTYPE html><html></html>' }, 'a web page'],
    ['an error', { status: 503 }, 'answered 503'],
    ['half a document', { body: PLAIN.slice(0, 500) }, 'not well-formed'],
    ["an app's metadata", { body: AN_APP }, 'no IDPSSODescriptor'],
    ['several IdPs', { body: federation(PLAIN, OTHER_IDP) }, 'set ssoIssuer to one of'],
    ['no key', { body: idp.metadata({ certificates: [] }) }, 'no signing certificate'],
    ['a damaged key', { body: idp.metadata({ certificates: ['AAAA'] }) }, 'damaged'],
    ['an empty bare key', { body: withBareKey({ n: '', e: '' }) }, 'damaged'],
    ['a bare key that anyone can sign for', { body: withBareKey({ e: 'AQ==' }) }, 'damaged'],
    ['too many keys', { body: idp.metadata({ certificates: Array(33).fill('AAAA') }) }, 'more than 32 keys'],
    ['a script as its address', { body: idp.metadata({ origin: 'javascript:' }) }, 'no login address'],
    ['a DOCTYPE', { body: `<!DOCTYPE a [<!ENTITY b "c">]>${PLAIN}` }, 'DOCTYPE'],
    ['more than 5 MiB', { body: PLAIN.padEnd(5 * 1024 * 1024 + 1) }, '5242880'],
  ];
  let rig;

  test.each(BROKEN)('%s fails the login and names the cause', async (_, reply, words) => {
    idp.intercept = () => reply;
    vi.setSystemTime(Date.now() + (1 + BROKEN.findIndex((row) => row[1] === reply)) * MINUTE);
    rig ??= await startRig(undefined, { idp });
    const { page, failure } = await rig.signIn();
    expect([page.status, failure.cause]).toEqual([502, 'saml_metadata_unavailable']);
    expect(failure.detail).toContain(words);
  });

  test('logins work as soon as the URL does', async () => {
    vi.setSystemTime(Date.now() + HOUR);
    expect((await rig.signIn()).claims.uid).toBe('mira-1');
  });
});

describe('a metadata URL', () => {
  const downloads = () => idp.requestsTo('/metadata').length;

  test('is read again for an unknown key, at most once a minute', async () => {
    const rig = await startRig(undefined, { idp });
    await rig.signIn();
    const before = downloads();
    for (let attempt = 0; attempt < 3; attempt++) {
      expect((await rig.signIn({ keys: nextKeys })).failure.cause).toBe('saml_unknown_key');
    }
    expect(downloads()).toBe(before + 1);

    idp.keys = nextKeys;
    vi.setSystemTime(Date.now() + MINUTE);
    expect((await rig.signIn()).claims.uid).toBe('mira-1');
    expect((await rig.signIn({ keys: firstKeys })).failure.cause).toBe('saml_unknown_key');
    expect(downloads()).toBe(before + 2);
  });

  test('is read again on a timer, so that a withdrawn key stops working', async () => {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    const rig = await startRig(() => ({ okta: { metadataRefresh: '10s' } }), { idp });
    expect((await rig.signIn()).claims.uid).toBe('mira-1');
    idp.keys = nextKeys;
    vi.advanceTimersByTime(10_000);
    const cause = async () => (await rig.signIn({ keys: firstKeys })).failure?.cause;
    await expect.poll(cause, { timeout: 30_000 }).toBe('saml_unknown_key');
    await rig.broker.stop();
  });

  test('leaves its last good copy in the store, which serves while it is broken', async () => {
    const top = ({ folder }) => ({
      storage: { type: 'sqlite3', config: { file: join(folder, 'narthex.db') } },
    });
    let query = '';
    const rig = await startRig(() => ({ okta: { metadataURL: `${idp.origin}/metadata${query}` } }), {
      idp,
      top,
    });
    await rig.signIn();
    idp.intercept = ({ url }) =>
      url.pathname === '/metadata' ? { body: '<html>Back soon</html>' } : undefined;
    await rig.signIn({ keys: nextKeys });
    expect(rig.warnings(/not refreshed/)).toMatchObject([{ using_last_copy: true }]);

    await rig.broker.restart();
    expect((await rig.signIn()).claims.uid).toBe('mira-1');

    query = '?another-tenant';
    await rig.broker.reload();
    expect((await rig.signIn()).failure.cause).toBe('saml_metadata_unavailable');
  });
});
