import type { KeyObject } from 'node:crypto';
import type { Element } from '../../kit/saml/element.ts';
import { mismatch } from '../../kit/saml/refusal.ts';
import { one } from './assertion-children.ts';
import { decryptElement } from './decrypt.ts';

export type NameId = {
  /** Untrimmed, as in Dex, because it becomes `sub`. */
  value: string;
  /** Format and the qualifiers, which a logout request must repeat. */
  attributes: Record<string, string>;
};

const ATTRIBUTES = ['Format', 'NameQualifier', 'SPNameQualifier', 'SPProvidedID'];

/** `parent` is a verified Subject or LogoutRequest. */
export async function nameIdIn(
  parent: Element | undefined,
  key: KeyObject | undefined,
): Promise<NameId | undefined> {
  const encrypted = one(parent, 'EncryptedID');
  const element = encrypted ? await decryptElement(encrypted, 'NameID', key) : one(parent, 'NameID');
  if (element?.children[0]) {
    throw mismatch(
      'saml_unexpected_element',
      'the NameID holds an element',
      'text',
      element.children[0].name,
    );
  }
  if (!element?.text.trim()) return undefined;
  const attributes = [...element.attributes].filter(([name]) => ATTRIBUTES.includes(name));
  return { value: element.text, attributes: Object.fromEntries(attributes) };
}
