import type { Applicant, Reason } from './decision.ts';
import { effectiveGroups } from './groups.ts';
import { Lookalikes, type NearMiss } from './near-miss.ts';
import { quote } from './quote.ts';

const NO_GROUPS = 'the user has no groups at all';

/** Guesses why a rule missed a person whom it may have been meant for. Never bears on a decision. */
export class Hints {
  readonly #groups: Lookalikes;
  readonly #attributes: Lookalikes;
  readonly #hasGroups: boolean;
  readonly #removed: Set<string>;
  /** From each text that the upstream sent to the attribute that held it. */
  readonly #sentIn = new Map<unknown, string>();

  constructor(private readonly applicant: Applicant) {
    const groups = [...effectiveGroups(applicant)];
    const { upstream } = applicant.identity;
    this.#groups = new Lookalikes(groups);
    this.#attributes = new Lookalikes(Object.keys(upstream));
    this.#hasGroups = groups.length > 0;
    this.#removed = new Set(applicant.user?.pushedGroups.removed);
    for (const [name, values] of Object.entries(upstream)) {
      for (const value of [values].flat()) this.#sentIn.set(value, name);
    }
  }

  about({ missing = {} }: Reason): string[] {
    const { groups = [], attribute, attributePrefix } = missing;
    const hints = [
      ...groups.map((group) => this.#aboutGroup(group)),
      attribute && worded(attribute, 'the upstream sent', this.#attributes.of(attribute)),
      attributePrefix && this.#aboutPrefix(attributePrefix, attribute),
    ];
    return [...new Set(hints.filter((hint): hint is string => Boolean(hint)))];
  }

  #aboutGroup(group: string): string | undefined {
    if (this.#removed.has(group)) return `SCIM took the user out of ${quote(group)}`;
    const attribute = this.#sentIn.get(group);
    if (attribute !== undefined) {
      const keys = 'see groupsAttr, or insecureEnableGroups and claimMapping';
      return `the upstream sent ${quote(group)} in ${quote(attribute)}, but not among the groups (${keys})`;
    }
    if (group.includes('*'))
      return `the * in ${quote(group)} is not a wildcard, as groups are matched exactly`;
    if (!this.#hasGroups) return NO_GROUPS;
    return worded(group, 'the user has', this.#groups.of(group));
  }

  #aboutPrefix(prefix: string, sibling: string | undefined): string | undefined {
    const taken = sibling && (this.#attributes.of(sibling)?.found ?? sibling);
    const prefixes = Object.keys(this.applicant.identity.upstream)
      .filter((name) => name !== taken)
      .map((name) =>
        name.slice(0, Math.max(...['_', '.', ':', '/', '-'].map((c) => name.lastIndexOf(c))) + 1),
      );
    return worded(prefix, 'the upstream sent', new Lookalikes(prefixes).of(prefix));
  }
}

function worded(wanted: string, source: string, miss: NearMiss | undefined): string | undefined {
  return miss && `the rule has ${quote(wanted)}, ${source} ${quote(miss.found)} (${miss.difference})`;
}

const MAX_HINTS = 3;

/** Adds the likeliest slips to a refusal, so that the log line alone can show a misspelt name. */
export function withHints(message: string, applicant: Applicant, reasons: Reason[]): string {
  const { unknown } = reasons.find((reason) => reason.unknown) ?? {};
  if (unknown && !message.includes(unknown.text)) return `${message}; ${unknown.text}`;
  const missed = reasons.filter(({ missing }) => missing !== undefined);
  if (missed.length === 0) return message;
  const hints = new Hints(applicant);
  const found = [...new Set(missed.flatMap((reason) => hints.about(reason)))];
  const telling = found.length > 1 ? found.filter((hint) => hint !== NO_GROUPS) : found;
  return [message, ...telling.slice(0, MAX_HINTS)].join('; ');
}
