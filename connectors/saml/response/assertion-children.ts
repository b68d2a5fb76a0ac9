import { childOf, childrenOf, type Element } from '../../kit/saml/element.ts';
import { NS } from '../../kit/saml/names.ts';
import { mismatch } from '../../kit/saml/refusal.ts';

/**
 * Decrypted text may inherit a prefix whose declaration no signature covers. Changing that declaration would hide
 * elements, such as some of the groups, so a namesake in another namespace is refused and never skipped.
 */
function refuseNamesake(parent: Element | undefined, name: string): void {
  const namesake = parent?.children.find((child) => child.name === name && child.ns !== NS.assertion);
  if (!namesake) return;
  throw mismatch('saml_unexpected_element', `the ${name} is in another namespace`, NS.assertion, namesake.ns);
}

export function all(parent: Element | undefined, name: string): Element[] {
  refuseNamesake(parent, name);
  return childrenOf(parent, NS.assertion, name);
}

export function one(parent: Element | undefined, name: string): Element | undefined {
  refuseNamesake(parent, name);
  return childOf(parent, NS.assertion, name);
}
