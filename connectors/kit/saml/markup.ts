import { randomText } from '../random.ts';
import { NS } from './names.ts';

/** Finished XML. Anything else that `tag` is given is text, and is escaped. */
export class Markup {
  constructor(readonly xml: string) {}
}

type Attributes = Record<string, string | number | boolean | undefined>;
type Content = Markup | Markup[] | string | undefined | false;

const ENTITIES: Readonly<Record<string, string>> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };
const NOT_IN_XML = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;

/** Line ends and tabs become references too, since parsers rewrite the raw ones. */
function escape(text: string): string {
  return text
    .replace(NOT_IN_XML, '\ufffd')
    .replace(/[&<>"\t\n\r\x85\u2028\u2029]/g, (found) => ENTITIES[found] ?? `&#${found.charCodeAt(0)};`);
}

export function tag(name: string, attributes: Attributes = {}, ...content: Content[]): Markup {
  let xml = `<${name}`;
  for (const [key, value] of Object.entries(attributes)) {
    if (value !== undefined) xml += ` ${key}="${escape(String(value))}"`;
  }
  const inside = content
    .flat()
    .map((part) => (part instanceof Markup ? part.xml : escape(part || '')))
    .join('');
  return new Markup(inside ? `${xml}>${inside}</${name}>` : `${xml}/>`);
}

/** An XML ID may not start with a digit. */
export function newId(): string {
  return `_${randomText(20, 'hex')}`;
}

export function instant(time: number): string {
  return new Date(time).toISOString().replace(/\.\d+Z$/, 'Z');
}

export function status(code: string, subCode?: string, message?: string): Markup {
  return tag(
    'samlp:Status',
    {},
    tag('samlp:StatusCode', { Value: code }, subCode && tag('samlp:StatusCode', { Value: subCode })),
    message && tag('samlp:StatusMessage', {}, message),
  );
}

interface Header {
  id?: string;
  issuer: string;
  destination: string;
  now: number;
  attributes?: Attributes;
}

export interface ProtocolMessage {
  id: string;
  destination: string;
  xml: string;
}

/** The template of a request or a response. Its content may use the prefixes `samlp` and `saml`. */
export function protocolMessage(name: string, header: Header, ...content: Content[]): ProtocolMessage {
  const { id = newId(), destination } = header;
  const attributes = {
    'xmlns:samlp': NS.protocol,
    'xmlns:saml': NS.assertion,
    ID: id,
    Version: '2.0',
    IssueInstant: instant(header.now),
    Destination: destination,
    ...header.attributes,
  };
  const { xml } = tag(`samlp:${name}`, attributes, tag('saml:Issuer', {}, header.issuer), ...content);
  return { id, destination, xml };
}
