import { verify, X509Certificate } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { SignedXml } from 'xml-crypto';
import { certificateBody, inSeconds, SAML } from '../../support/saml-messages.ts';
import { startRig, swap } from './support.ts';

const CLASS = `${SAML}:ac:classes:X509`;

const rig = await startRig((idp) => ({
  okta: { entityIssuer: 'sso.example.com' },
  dex: idp.dexKeys(),
  'dex-email': { ...idp.dexKeys(), nameIDPolicyFormat: 'emailAddress', requestBinding: 'redirect' },
  'post-only': { metadata: idp.metadata({ bindings: ['POST'] }) },
  query: { metadata: idp.metadata().replaceAll('/sso"', '/sso?idpid=a&amp;b=c"') },
  classes: { authnContextClassRefs: [CLASS] },
  wanted: { metadata: swap('<md:IDPSSODescriptor', '$& WantAuthnRequestsSigned="true"')(idp.metadata()) },
  'signed-post': { signRequests: true, requestBinding: 'post' },
  'own-key': { spKey: idp.keys.key, spCertificate: idp.keys.certificate },
}));
const { idp, broker } = rig;

async function requestOf(via, params = {}) {
  const { claims, failure } = await rig.signIn({}, { via, ...params });
  expect(failure ?? claims.uid).toBe('mira-1');
  return idp.received.at(-1);
}

const metadataOf = async (id) => (await fetch(`${broker.issuer}/connectors/${id}/metadata`)).text();
const certificateOf = async (id) =>
  new X509Certificate(Buffer.from(/X509Certificate>([^<]+)/.exec(await metadataOf(id))[1], 'base64'));

describe('the login request', () => {
  test('with metadata, is an unsigned redirect that asks for nothing more than a login', async () => {
    const { binding, xml, params, audience, acsUrl, relayState, id } = await requestOf('okta');
    expect([binding, audience, acsUrl]).toEqual(['redirect', 'sso.example.com', broker.callback]);
    expect([...params.keys()]).toEqual(['SAMLRequest', 'RelayState']);
    expect(xml).toContain(`Destination="${idp.origin}/sso"`);
    expect(xml).not.toMatch(/NameIDPolicy|RequestedAuthnContext|ForceAuthn|Subject/);
    expect([relayState.length <= 80, id]).toEqual([true, expect.stringMatching(/^_\w{40}$/)]);
  });

  test("with ssoURL, keeps Dex's defaults", async () => {
    const { binding, xml } = await requestOf('dex');
    expect(binding).toBe('post');
    expect(xml).toContain(`Format="${SAML}:nameid-format:persistent" AllowCreate="true"`);
    expect(xml).not.toMatch(/Signature|RequestedAuthnContext/);
  });

  test('takes the configured binding and NameID format', async () => {
    expect(await requestOf('dex-email')).toMatchObject({
      binding: 'redirect',
      xml: expect.stringContaining('SAML:1.1:nameid-format:emailAddress'),
    });
  });

  test('asks for authnContextClassRefs, and the answer must meet them', async () => {
    const user = { nameId: 'mira-1', authnContext: CLASS };
    expect((await rig.signIn({ user }, { via: 'classes' })).claims.uid).toBe('mira-1');
    expect(idp.received.at(-1).xml).toContain(`Comparison="exact"><saml:AuthnContextClassRef>${CLASS}<`);
    expect((await rig.signIn({}, { via: 'classes' })).failure.cause).toBe('saml_wrong_authn_context');
  });

  test('is posted to an IdP that takes nothing else', async () => {
    expect((await requestOf('post-only')).binding).toBe('post');
  });

  test("keeps the query of the IdP's address", async () => {
    expect([...(await requestOf('query')).params.keys()]).toEqual([
      'idpid',
      'b',
      'SAMLRequest',
      'RelayState',
    ]);
  });

  test('is signed in the query when the metadata asks, with the key in our metadata', async () => {
    const { params } = await requestOf('wanted');
    const signed = idp.requestsTo('/sso').at(-1).url.search.slice(1).split('&Signature=')[0];
    const signature = Buffer.from(params.get('Signature'), 'base64');
    expect(verify('sha256', Buffer.from(signed), (await certificateOf('wanted')).publicKey, signature)).toBe(
      true,
    );
    expect(await metadataOf('wanted')).toContain('AuthnRequestsSigned="true"');
  });

  test('is signed in the XML when posted', async () => {
    const { xml } = await requestOf('signed-post');
    const checker = new SignedXml({ publicCert: (await certificateOf('signed-post')).toString() });
    checker.loadSignature(/<ds:Signature .*<\/ds:Signature>/.exec(xml)[0]);
    expect(checker.checkSignature(xml)).toBe(true);
  });
});

describe('a fresh login', () => {
  const anHourOld = { edit: swap(/AuthnInstant="[^"]+/, `AuthnInstant="${inSeconds(-3600)}`) };

  test.each([{ prompt: 'login' }, { max_age: '60' }])('%o is passed on, and checked', async (params) => {
    expect((await requestOf('okta', params)).xml).toContain('ForceAuthn="true"');
    expect((await rig.signIn(anHourOld, params)).failure.cause).toBe('saml_stale_authentication');
  });

  test("auth_time is the IdP's", async () => {
    const { claims } = await rig.signIn(anHourOld, { max_age: '7200' });
    expect(claims.iat - claims.auth_time).toBeGreaterThanOrEqual(3599);
  });
});

describe('our metadata', () => {
  test('names our entity and addresses, and offers no encryption unasked', async () => {
    const reply = await fetch(`${broker.issuer}/connectors/okta/metadata`);
    const xml = await reply.text();
    expect(reply.headers.get('content-type')).toContain('application/samlmetadata+xml');
    expect(xml).toContain('entityID="sso.example.com"');
    expect(xml).toContain(`HTTP-POST" Location="${broker.callback}"`);
    expect(xml).toContain(`Location="${broker.issuer}/connectors/okta/logout"`);
    expect(xml).not.toContain('use="encryption"');
  });

  test('offers a configured key for encryption', async () => {
    const offered = /use="encryption".*?X509Certificate>([^<]+)/.exec(await metadataOf('own-key'))[1];
    expect(offered).toBe(certificateBody(idp.keys.certificate));
  });

  test('lists the ciphers with that key, GCM first', async () => {
    const [key] = /<KeyDescriptor use="encryption".*<\/KeyDescriptor>/.exec(await metadataOf('own-key'));
    const ciphers = [...key.matchAll(/EncryptionMethod Algorithm="[^#]+#([^"]+)/g)].map(([, name]) => name);
    expect([ciphers.length, ciphers[0], ciphers.at(-1)]).toEqual([8, 'aes256-gcm', 'rsa-oaep']);
  });

  test('leaves to the IdP what it signs, and the NameID format unless one is set', async () => {
    expect(await metadataOf('okta')).not.toMatch(/WantAssertionsSigned|NameIDFormat/);
    expect(await metadataOf('dex')).toContain(`NameIDFormat>${SAML}:nameid-format:persistent<`);
  });

  test("keeps its key over a reload, and is served while the IdP's metadata is not", async () => {
    const before = await metadataOf('okta');
    await idp.stop();
    await broker.reload();
    expect(await metadataOf('okta')).toBe(before);
    await idp.start();
  });

  test('is not found for an unknown connector', async () => {
    expect((await fetch(`${broker.issuer}/connectors/nobody/metadata`)).status).toBe(404);
  });
});
