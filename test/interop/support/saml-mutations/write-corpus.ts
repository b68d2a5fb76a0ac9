// Writes corpus.json anew: `npx tsx test/interop/support/saml-mutations/write-corpus.ts`. It needs xmlsec1.
// The file is kept so that a seed and an index name the same bytes everywhere. Its keys protect nothing.
import { createPrivateKey, publicEncrypt } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { stopEverything } from '../../../support/cleanup.ts';
import { encryptPart, XENC, XENC11 } from '../../../support/saml-encryption.ts';
import { SAML_MIRA } from '../../../support/saml-idp.ts';
import { responseXml } from '../../../support/saml-messages.ts';
import { makeKeys, signWithXmlsec } from '../xmlsec.ts';

const ISSUER = 'https://idp.example.com';
const TO = { acsUrl: 'https://login.example.com/callback', audience: 'narthex', id: '_request' };
const USER = { ...SAML_MIRA, attributes: { ...SAML_MIRA.attributes, office: ['Zürich & <Bern>'] } };

const keys = { rsa: makeKeys('rsa:2048'), ecdsa: makeKeys('ec', '-pkeyopt', 'ec_paramgen_curve:P-256') };
const recipient = makeKeys('rsa:2048');

function encrypted(xml, cipher) {
  const encryption = { cipher, plain: /<saml:Assertion .*<\/saml:Assertion>/s.exec(xml)[0] };
  function wrap(key, certificate) {
    encryption.contentKey = key.toString('base64');
    return publicEncrypt(certificate, key);
  }
  const uri = (cipher.endsWith('gcm') ? XENC11 : XENC) + cipher.replace('-', '');
  return { xml: encryptPart(xml, 'Assertion', recipient.certificate, { cipher: uri, wrap }), encryption };
}

function message(kind, signed, { cipher, keyType = 'rsa', ...signing } = {}) {
  const sign = (xml, part) =>
    signed.includes(part) ? signWithXmlsec(xml, part, keys[keyType], { keyType, ...signing }) : xml;
  const inner = sign(responseXml(ISSUER, USER, TO), 'Assertion');
  const { xml, encryption } = cipher ? encrypted(inner, cipher) : { xml: inner };
  return { kind, xml: sign(xml, 'Response'), encryption };
}

const [ASSERTION, RESPONSE, BOTH] = [['Assertion'], ['Response'], ['Assertion', 'Response']];
const inclusive = { canonicalization: 'http://www.w3.org/TR/2001/REC-xml-c14n-20010315' };
const corpus = {
  issuer: ISSUER,
  certificates: Object.values(keys).map(({ certificate }) => certificate),
  decryptionKey: createPrivateKey(recipient.key).export({ format: 'jwk' }),
  messages: [
    message('RSA, assertion', ASSERTION),
    message('RSA, response', RESPONSE),
    message('RSA, both, PrefixList', BOTH, { prefixes: ['saml', 'xs'] }),
    message('RSA, assertion, inclusive C14N', ASSERTION, inclusive),
    message('ECDSA, assertion', ASSERTION, { keyType: 'ecdsa' }),
    message('ECDSA, whole document', RESPONSE, { keyType: 'ecdsa', uri: '' }),
    message('RSA, assertion, AES-GCM', ASSERTION, { cipher: 'aes-256-gcm' }),
    message('ECDSA, assertion, AES-CBC', ASSERTION, { keyType: 'ecdsa', cipher: 'aes-128-cbc' }),
    message('RSA, both, AES-CBC', BOTH, { cipher: 'aes-256-cbc' }),
  ],
};
writeFileSync(new URL('corpus.json', import.meta.url), `${JSON.stringify(corpus, null, 2)}\n`);
await stopEverything();
