import { descendants, is, statusOf, type Element } from '../../kit/saml/element.ts';
import { NS, STATUS_SUCCESS } from '../../kit/saml/names.ts';
import { mismatch, refusal } from '../../kit/saml/refusal.ts';

// A narrower shape than OASIS's schema: the one assertion and its signatures have one place each,
// which leaves nowhere to hide a second copy.

type Name = [ns: string, name: string];

const SIGNATURE: Name = [NS.signature, 'Signature'];
const inAssertionNs = (...names: string[]): Name[] => names.map((name) => [NS.assertion, name]);
const ASSERTIONS = inAssertionNs('Assertion', 'EncryptedAssertion');

const IN_RESPONSE: Name[] = [
  SIGNATURE,
  [NS.protocol, 'Extensions'],
  [NS.protocol, 'Status'],
  ...inAssertionNs('Issuer'),
  ...ASSERTIONS,
];

const IN_ASSERTION: Name[] = [
  SIGNATURE,
  ...inAssertionNs('Issuer', 'Subject', 'Conditions', 'Advice'),
  ...inAssertionNs('AuthnStatement', 'AttributeStatement', 'AuthzDecisionStatement', 'Statement'),
];

const isOneOf = (element: Element, names: Name[]): boolean => names.some((name) => is(element, ...name));

function checkChildren(parent: Element, allowed: Name[]): void {
  for (const child of parent.children) {
    if (!isOneOf(child, allowed)) {
      const expected = allowed.map(([, name]) => name);
      const received = `{${child.ns}}${child.name}`;
      throw mismatch(
        'saml_unexpected_element',
        `the ${parent.name} holds a stray element`,
        expected,
        received,
      );
    }
    if (isOneOf(child, ASSERTIONS)) continue;
    const hidden = descendants(child).find(
      (found) => isOneOf(found, [SIGNATURE, ...ASSERTIONS]) || is(found, NS.protocol, 'Response'),
    );
    if (hidden) {
      const received = `${hidden.name} inside ${child.name}`;
      throw mismatch(
        'saml_signature_wrapping',
        'a signed part is out of its place',
        'no such nesting',
        received,
      );
    }
  }
}

/** An unsigned status is enough to refuse, and IdPs often leave their errors unsigned. */
function checkStatus(response: Element): void {
  const { code, subCode, message } = statusOf(response);
  if (code === STATUS_SUCCESS) return;
  throw refusal('saml_failed_status', 'the IdP did not sign the person in', {
    expected: STATUS_SUCCESS,
    received: code ?? null,
    sub_status: subCode,
    status_message: message?.slice(0, 500),
  });
}

export function checkAssertionShape(assertion: Element): void {
  checkChildren(assertion, IN_ASSERTION);
}

/** Checks the shape of a Response, and gives its one Assertion or EncryptedAssertion. */
export function soleAssertion(response: Element): Element {
  if (!is(response, NS.protocol, 'Response')) {
    const received = `{${response.ns}}${response.name}`;
    throw mismatch('saml_not_a_response', 'this is not a SAML 2.0 Response', 'Response', received);
  }
  checkStatus(response);
  checkChildren(response, IN_RESPONSE);
  const [assertion, ...others] = response.children.filter((child) => isOneOf(child, ASSERTIONS));
  if (!assertion) throw mismatch('saml_no_assertion', 'the response has no assertion', 1, 0);
  const count =
    1 + others.length + descendants(assertion).filter((found) => isOneOf(found, ASSERTIONS)).length;
  if (count > 1) throw mismatch('saml_several_assertions', 'the response has several assertions', 1, count);
  if (assertion.name === 'Assertion') checkAssertionShape(assertion);
  return assertion;
}
