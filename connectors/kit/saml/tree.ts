import { XmlCData, XmlComment, XmlElement, XmlText, type XmlAttribute, type XmlNode } from 'libxml2-wasm';
import type { Element } from './element.ts';
import { overLimit, partsAllowed, tooDense, type Limit, type XmlLimits } from './limits.ts';
import { mismatch } from './refusal.ts';

interface Scope {
  depth: number;
  declarations: number;
  namespaces: Element['namespaces'];
}

const TOP: Scope = { depth: 0, declarations: 0, namespaces: {} };

const ZERO_WIDTH_SPACE = /\ufeff|&#(?:x0*feff|0*65279);/i;

/** Copies libxml2's nodes into plain elements, and refuses on the way what is over a limit or ambiguous. */
export class Tree {
  readonly root: Element;
  readonly nodes = new Map<Element, XmlElement>();
  readonly #ids = new Set<string>();
  readonly #contentOf: (node: XmlNode) => string;
  readonly #partsAllowed: number;
  #nodeCount = 0;
  #attributeCount = 0;

  constructor(
    xml: string,
    root: XmlElement,
    private readonly limits: XmlLimits,
  ) {
    // The library drops a leading U+FEFF from a value, which would turn one user's name into another's.
    this.#contentOf = ZERO_WIDTH_SPACE.test(xml)
      ? (node) => (node.eval('concat("-", .)') as string).slice(1)
      : (node) => node.content;
    this.#partsAllowed = partsAllowed(xml, limits);
    this.root = this.#copy(root, TOP);
  }

  #within(name: Limit, amount: number): void {
    if (amount > this.limits[name]) throw overLimit(this.limits, name);
  }

  #count(nodes: number, attributes: number): void {
    this.#within('nodes', (this.#nodeCount += nodes));
    this.#attributeCount += attributes;
    if (this.#nodeCount + this.#attributeCount > this.#partsAllowed) throw tooDense(this.#partsAllowed);
  }

  #scopeOf(node: XmlElement, outer: Scope): Scope {
    const declared = node.nsDeclarations;
    const names = Object.values(declared);
    const scope = { ...outer, depth: outer.depth + 1, declarations: outer.declarations + names.length };
    this.#within('depth', scope.depth);
    this.#within('namespaces', scope.declarations);
    this.#count(0, names.length);
    for (const name of names) this.#within('namespaceLength', name.length);
    for (const prefix of Object.keys(declared)) this.#within('prefixLength', prefix.length);
    if (names.length > 0) scope.namespaces = { ...outer.namespaces, ...declared };
    return scope;
  }

  /** Checked again where it is used, because the library does not list a declaration of the prefix `__proto__`. */
  #namespaceOf({ namespaceUri }: XmlElement | XmlAttribute): string {
    this.#within('namespaceLength', namespaceUri.length);
    return namespaceUri;
  }

  #attributesOf(node: XmlElement): Map<string, string> {
    const { attrs } = node;
    this.#within('attributes', attrs.length);
    this.#count(0, attrs.length);
    const attributes = new Map<string, string>();
    for (const attribute of attrs) {
      const { name } = attribute;
      const ns = this.#namespaceOf(attribute);
      const value = this.#contentOf(attribute);
      attributes.set(ns ? `{${ns}}${name}` : name, value);
      if (!this.limits.unambiguous || name.toLowerCase() !== 'id') continue;
      if (this.#ids.has(value)) {
        throw mismatch('saml_duplicate_id', 'two elements have the same ID', 'unique IDs', value);
      }
      this.#ids.add(value);
    }
    return attributes;
  }

  #copy(node: XmlElement, outer: Scope): Element {
    const scope = this.#scopeOf(node, outer);
    const element: Element = {
      ns: this.#namespaceOf(node),
      name: node.name,
      attributes: this.#attributesOf(node),
      namespaces: scope.namespaces,
      children: [],
      text: '',
    };
    this.nodes.set(element, node);

    let commented = false;
    for (let child = node.firstChild; child; child = child.next) {
      if (!(child instanceof XmlText)) this.#count(1, 0);
      if (child instanceof XmlElement) element.children.push(this.#copy(child, scope));
      else if (child instanceof XmlText || child instanceof XmlCData) element.text += this.#contentOf(child);
      else if (child instanceof XmlComment) commented = true;
      else {
        const message = 'the XML holds a processing instruction';
        throw mismatch('saml_processing_instruction', message, 'none', `one in ${element.name}`);
      }
    }
    // A signature does not cover comments, and some readers stop at one.
    if (this.limits.unambiguous && commented && element.text.trim()) {
      throw mismatch(
        'saml_comment_in_value',
        'a comment splits a value',
        'text',
        `a comment in ${element.name}`,
      );
    }
    return element;
  }
}
