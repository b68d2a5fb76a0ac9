import { NS } from './names.ts';
import { malformed, mismatch } from './refusal.ts';

/** Parsed XML as plain data. */
export interface Element {
  ns: string;
  /** Without its prefix. */
  name: string;
  /** An attribute in a namespace is under `{namespace}name`, so it never passes for a plain one. */
  attributes: ReadonlyMap<string, string>;
  /** The prefixes in scope. The default namespace is under the empty one. */
  namespaces: Readonly<Record<string, string>>;
  children: Element[];
  /** The element's own text, without its children's. */
  text: string;
}

export interface Status {
  code: string | undefined;
  subCode: string | undefined;
  message: string | undefined;
}

export function is(element: Element, ns: string, name: string): boolean {
  return element.name === name && element.ns === ns;
}

export function childrenOf(parent: Element | undefined, ns: string, name: string): Element[] {
  return parent?.children.filter((child) => is(child, ns, name)) ?? [];
}

/** Refuses a second one, so that no two readers can pick different elements. */
export function childOf(parent: Element | undefined, ns: string, name: string): Element | undefined {
  const found = childrenOf(parent, ns, name);
  if (found.length < 2) return found[0];
  throw mismatch('saml_repeated_element', `${parent?.name} has more than one ${name}`, 1, found.length);
}

/** All elements below this one, in document order. */
export function descendants(parent: Element, found: Element[] = []): Element[] {
  for (const child of parent.children) {
    found.push(child);
    descendants(child, found);
  }
  return found;
}

export function attributeOf(element: Element | undefined, name: string): string | undefined {
  return element?.attributes.get(name)?.trim() || undefined;
}

export function textOf(element: Element | undefined): string | undefined {
  return element?.text.trim() || undefined;
}

export function flagOf(element: Element | undefined, name: string): boolean {
  return ['true', '1'].includes(attributeOf(element, name) ?? '');
}

/** In epoch milliseconds. SAML's times are UTC, also when they name no zone. */
export function timeOf(element: Element | undefined, name: string): number | undefined {
  const text = element?.attributes.get(name)?.trim();
  if (text === undefined) return undefined;
  // Java's way to say "never" has a year of nine digits.
  const bounded = text.replace(/^[1-9]\d{4,}-\d\d-\d\d/, '9999-01-01');
  const parts = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?)(Z|[+-]\d\d:\d\d)?$/.exec(bounded);
  const time = parts ? Date.parse(`${parts[1]}${parts[2] ?? 'Z'}`) : NaN;
  if (!Number.isNaN(time)) return time;
  throw malformed('saml_bad_time', `${name} is not a time`, {
    expected: 'a time such as 2030-01-31T12:00:00Z',
    received: text,
  });
}

export function issuerOf(message: Element): string | undefined {
  return textOf(childOf(message, NS.assertion, 'Issuer'));
}

export function statusOf(response: Element): Status {
  const status = childOf(response, NS.protocol, 'Status');
  const code = childOf(status, NS.protocol, 'StatusCode');
  return {
    code: attributeOf(code, 'Value'),
    subCode: attributeOf(childOf(code, NS.protocol, 'StatusCode'), 'Value'),
    message: textOf(childOf(status, NS.protocol, 'StatusMessage')),
  };
}
