import type { Attr, Comment, Node } from '@xmldom/xmldom';
import { C14nCanonicalization, ExclusiveCanonicalization } from 'xml-crypto';
import type { CanonicalizationOrTransformationAlgorithm as Algorithm } from 'xml-crypto';
import type { CanonicalizationOrTransformationAlgorithmProcessOptions, NamespacePrefix } from 'xml-crypto';
import { CANONICALISATIONS, type Canonicalisation } from '../algorithms.ts';

// xml-crypto's own canonical forms. Where they stray from the standard they would refuse good signatures, so
// those places are corrected. Version 1.1, which it lacks, is made from 1.0.

type Options = CanonicalizationOrTransformationAlgorithmProcessOptions & {
  ancestorXmlAttributes?: { localName: string }[];
};

function order(a: string | null, b: string | null): -1 | 0 | 1 {
  const [left, right] = [a ?? '', b ?? ''];
  if (left === right) return 0;
  return left < right ? -1 : 1;
}

/** The prefix `xml` is never declared in canonical form. */
const XML_DECLARED = /(<[^ !<>]+(?: [^ =<>]+="[^"]*")*?) xmlns:xml="[^"]*"/g;

const INHERITED_IN_1_1 = ['lang', 'space', 'base'];

function canonicalForm(uri: string, { mode, comments = false }: Canonicalisation): new () => Algorithm {
  const Original = (
    mode === 'exclusive' ? ExclusiveCanonicalization : C14nCanonicalization
  ) as typeof C14nCanonicalization;
  return class extends Original {
    override getAlgorithmName(): string {
      return uri;
    }

    /** The original sorts by locale, which puts `ds` before `NS1`. */
    override nsCompare(a: NamespacePrefix, b: NamespacePrefix): number {
      return order(a.prefix, b.prefix);
    }

    /** The original joins namespace and name before it compares. */
    override attrCompare(a: Attr, b: Attr): -1 | 0 | 1 {
      return order(a.namespaceURI, b.namespaceURI) || order(a.localName, b.localName);
    }

    /** The original escapes a comment's text. */
    override renderComment({ data }: Comment): string {
      return comments ? `<!--${data}-->` : '';
    }

    override process(node: Node, options: Options): string {
      const ancestorXmlAttributes = options.ancestorXmlAttributes?.filter(
        ({ localName }) => mode !== '1.1' || INHERITED_IN_1_1.includes(localName),
      );
      const form = super.process(node, { ...options, ancestorXmlAttributes } as Options);
      return form.includes(' xmlns:xml="') ? form.replace(XML_DECLARED, '$1') : form;
    }
  };
}

export const CANONICAL_FORMS: Readonly<Record<string, new () => Algorithm>> = Object.fromEntries(
  [...CANONICALISATIONS].map(([uri, method]) => [uri, canonicalForm(uri, method)]),
);
