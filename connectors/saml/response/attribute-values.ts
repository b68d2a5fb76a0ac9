import type { KeyObject } from 'node:crypto';
import { attributeOf, is, type Element } from '../../kit/saml/element.ts';
import { NS } from '../../kit/saml/names.ts';
import { mismatch } from '../../kit/saml/refusal.ts';
import { all } from './assertion-children.ts';
import { decryptElement } from './decrypt.ts';

export interface AttributeValues {
  /** The values that are text. */
  attributes: Map<string, string[]>;
  /** The names of attributes that have other values too. */
  unreadable: Set<string>;
}

const MAX_ENCRYPTED_ATTRIBUTES = 32;
const XSI = '{http://www.w3.org/2001/XMLSchema-instance}';

const isBlank = (text: string): boolean => /^[ \t\r\n]*$/.test(text);

/** Spaces belong to a value, unless an indenting writer put it on a line of its own. */
function withoutIndent(text: string): string {
  const [before = '', line = '', after, ...more] = text.split('\n');
  if (after === undefined || more.length > 0 || !isBlank(before + after)) return text;
  // Not `trim`, which would also take a no-break space off an id.
  return /[^ \t\r](?:.*[^ \t\r])?/s.exec(line)?.[0] ?? '';
}

/** Undefined for a structured value, since a part of it could pass for the whole. */
function valueOf(value: Element): string | undefined {
  const [child, ...others] = value.children;
  const wrapsNameId =
    child && is(child, NS.assertion, 'NameID') && others.length === 0 && isBlank(value.text);
  const { text, children, attributes } = wrapsNameId ? child : value;
  const inMarkup = !child && isBlank(text) && [...attributes.keys()].some((name) => !name.startsWith('{'));
  return children.length > 0 || inMarkup ? undefined : withoutIndent(text);
}

async function attributeElements(assertion: Element, key: KeyObject | undefined): Promise<Element[]> {
  const statements = [
    ...all(assertion, 'AttributeStatement'),
    ...all(assertion, 'Statement').filter(
      (statement) => attributeOf(statement, `${XSI}type`)?.split(':').at(-1) === 'AttributeStatementType',
    ),
  ];
  const elements = statements.flatMap((statement) => all(statement, 'Attribute'));
  const encrypted = statements.flatMap((statement) => all(statement, 'EncryptedAttribute'));
  if (encrypted.length > MAX_ENCRYPTED_ATTRIBUTES) {
    const message = 'too many attributes are encrypted one by one; encrypt the assertion instead';
    throw mismatch('saml_too_many_elements', message, MAX_ENCRYPTED_ATTRIBUTES, encrypted.length);
  }
  // One that does not open refuses the login: its name is hidden too, so it may be the groups.
  for (const holder of encrypted) elements.push(await decryptElement(holder, 'Attribute', key));
  return elements;
}

export async function attributeValuesOf(
  assertion: Element,
  key: KeyObject | undefined,
): Promise<AttributeValues> {
  const found: AttributeValues = { attributes: new Map(), unreadable: new Set() };
  for (const element of await attributeElements(assertion, key)) {
    const name = attributeOf(element, 'Name');
    if (name === undefined) continue;
    const texts = found.attributes.get(name) ?? [];
    found.attributes.set(name, texts);
    const values = all(element, 'AttributeValue');
    if (values.length < element.children.length || !isBlank(element.text)) found.unreadable.add(name);
    for (const value of values) {
      const text = valueOf(value);
      if (text === undefined) found.unreadable.add(name);
      else texts.push(text);
    }
  }
  return found;
}
