import { Failure } from '../../failure.ts';

function encodingOf(bytes: Uint8Array): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first === 0x3c && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second === 0x3c)) return 'utf-16be';
  const start = Buffer.from(bytes.subarray(0, 100)).toString('latin1');
  const declared = /^<\?xml[^>]*encoding=["']([\w-]+)/.exec(start)?.[1];
  // .NET declares UTF-16 in strings that it then writes as UTF-8.
  return declared === undefined || /^utf/i.test(declared) ? 'utf-8' : declared;
}

/** Decodes XML by its byte order mark or its declaration. */
export function decodeXml(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new Failure('bad_request', 'saml_malformed_xml', `the XML cannot be read as ${encoding}`);
  }
}

/** Drops the byte order mark and the declaration, which mean nothing once the text is decoded. */
export function withoutDeclaration(xml: string): string {
  return xml.replace(/^\ufeff?[ \t\r\n]*(?:<\?xml\s[^>]*\?>)?/, '');
}
