import type { AccessRule, AppSelector } from './config.ts';
import { quote } from './quote.ts';
import { conditionNeedsGroups, ofRule, type RuleCondition, type RuleMatcher } from './rule-matcher.ts';
import type { RefusalCause, Reason } from './decision.ts';
import { wildcardMatcher } from './wildcard.ts';

type Labels = Record<string, string>;

export interface Access {
  objection: RefusalCause | undefined;
  /** From the first rule that demands a second factor, or else the first that may. */
  mfaDemand: RefusalCause | undefined;
  reasons: Reason[];
}

export function checkAccess(matcher: RuleMatcher, labels: Labels, rules: readonly AccessRule[]): Access {
  const reasons: Reason[] = [];
  let allowed = rules.length === 0;
  let denied: RefusalCause | undefined;
  let undecided: RefusalCause | undefined;
  let mayAllow: Reason | undefined;
  const demands: RefusalCause[] = [];

  for (const [index, rule] of rules.entries()) {
    const name = `access rule ${quote(rule.name)}`;
    const place = { within: 'config' as const, path: ['accessRules', index] };
    const effect = effectOn(labels, rule);
    if (!effect) {
      reasons.push({
        rule: place,
        outcome: 'not_matched',
        text: `${name}: not for an app with these labels`,
      });
      continue;
    }
    const match = matcher.match(audienceOf(rule));
    const { outcome, text } = match;
    const needsMfa = rule.requireMFA && effect !== 'deny';
    const does = effect === 'allow' && needsMfa ? 'allow, requireMFA' : effect;
    reasons.push(ofRule(match, place, `${name} (${does})`));

    // A failed test counts against the person each way: it denies, demands a second factor, and never allows.
    if (outcome === 'not_matched') continue;
    if (needsMfa) {
      const message = `${name} requires a second factor`;
      demands.push({ code: 'mfa_required', message, undecided: outcome === 'failed' ? match : undefined });
    }
    if (outcome === 'matched') {
      if (effect === 'allow') allowed = true;
      if (effect === 'deny') denied ??= { code: 'access_denied', message: `${name} denies this app` };
    } else if (effect === 'deny') {
      const code = match.unknown?.code ?? 'expression_failed';
      undecided ??= { code, message: `${name} may deny this app, and ${text}`, undecided: match };
    } else if (effect === 'allow') {
      mayAllow ??= match;
    }
  }
  const unopened: RefusalCause = {
    code: 'no_allow_rule',
    message: 'no access rule allows this app',
    undecided: mayAllow,
  };
  const mfaDemand = demands.find((demand) => !demand.undecided) ?? demands[0];
  return { objection: denied ?? undecided ?? (allowed ? undefined : unopened), mfaDemand, reasons };
}

export function accessNeedsGroups(labels: Labels, rules: readonly AccessRule[]): boolean {
  return rulesFor(labels, rules).some((rule) => conditionNeedsGroups(audienceOf(rule)));
}

/** The rules that bear on an app with these labels. */
export function rulesFor(labels: Labels, rules: readonly AccessRule[]): AccessRule[] {
  return rules.filter((rule) => effectOn(labels, rule) !== undefined);
}

function audienceOf({ groups, connector, when }: AccessRule): RuleCondition {
  const everyone = groups?.some((group) => group === 'any' || group === '*');
  return { groups: everyone ? undefined : groups, connector, when };
}

function effectOn(labels: Labels, rule: AccessRule): 'deny' | 'allow' | 'requireMFA' | undefined {
  if (rule.deny && selects(rule.deny, labels)) return 'deny';
  if (rule.allow) return selects(rule.allow, labels) ? 'allow' : undefined;
  return rule.requireMFA ? 'requireMFA' : undefined;
}

export function selects({ appLabels }: AppSelector, labels: Labels): boolean {
  return Object.entries(appLabels).every(([name, patterns]) => {
    if (name === '*') return true;
    const value = Object.hasOwn(labels, name) ? labels[name] : undefined;
    return value !== undefined && wildcardMatcher([patterns].flat())(value);
  });
}
