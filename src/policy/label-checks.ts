import { error, warning } from '../config/finding.ts';
import { selects } from './access-rules.ts';
import type { AccessRule, PlacedApp } from './config.ts';
import { wildcardMatcher } from './wildcard.ts';
import type { HasFailed, Problem } from '../config/finding.ts';
import { closest, oneOf } from '../config/suggest.ts';

/** A rule whose label is misspelt selects no app, and a deny that selects nothing leaves the app open. */
export function* labelProblems(accessRules: AccessRule[], apps: PlacedApp[]): Generator<Problem> {
  const inUse = new Map<string, Set<string>>();
  for (const [name, value] of apps.flatMap(({ app }) => Object.entries(app.labels))) {
    inUse.set(name, (inUse.get(name) ?? new Set<string>()).add(value));
  }
  for (const [index, rule] of accessRules.entries()) {
    for (const effect of ['allow', 'deny'] as const) {
      for (const [name, patterns] of Object.entries(rule[effect]?.appLabels ?? {})) {
        const wanted = [patterns].flat().map(String);
        const values = inUse.get(name);
        if (name === '*' || (values && [...values].some(wildcardMatcher(wanted)))) continue;
        const meant = values ? closest(wanted[0] ?? '', values) : closest(name, inUse.keys());
        const what = `no app has the label ${values ? `${name}: ${oneOf(wanted)}` : `"${name}"`}`;
        const report = !values && meant && (effect === 'deny' || rule.requireMFA) ? error : warning;
        yield report(
          ['accessRules', index, effect, 'appLabels', name],
          `${what}, so this selects none; ${meant ? `did you mean "${meant}"?` : 'label an app, or correct the rule'}`,
        );
      }
    }
  }
}

/** The first rule closes every app that no rule allows, which surprises whoever begins with a deny. */
export function* closedAppProblems(
  accessRules: AccessRule[],
  apps: PlacedApp[],
  hasFailed: HasFailed,
): Generator<Problem> {
  if (accessRules.length === 0 || accessRules.some((_, index) => hasFailed(['accessRules', index, 'allow'])))
    return;
  const allows = accessRules.flatMap(({ allow }) => allow ?? []);
  if (allows.length === 0) {
    const fix = `add one, such as {name: everyone, allow: {appLabels: {'*': '*'}}}`;
    yield warning(['accessRules'], `no rule has an allow, so every app refuses everyone; ${fix}`);
    return;
  }
  for (const { app, path } of apps) {
    if (allows.some((allow) => selects(allow, app.labels))) continue;
    const fix = 'give it labels that an allow selects, or add a rule';
    yield warning([...path, 'id'], `no access rule allows this app, so it refuses everyone; ${fix}`);
  }
}

/** By label name, the values for which a rule denies an app or demands a second factor. */
function guardedLabels(accessRules: AccessRule[]): Map<string, Set<string>> {
  const guarded = new Map<string, Set<string>>();
  for (const { allow, deny, requireMFA } of accessRules) {
    const selectors = [deny, requireMFA ? allow : undefined];
    for (const [name, patterns] of selectors.flatMap((one) => Object.entries(one?.appLabels ?? {}))) {
      const values = guarded.get(name) ?? new Set<string>();
      for (const pattern of [patterns].flat()) values.add(String(pattern));
      guarded.set(name, values);
    }
  }
  return guarded;
}

const loosely = (value: string): string => value.trim().toLowerCase();
const withoutDigits = (value: string): string => value.replace(/\d/g, '');

/** The same slip on one app, while the rule still selects the others. */
export function* escapingLabelProblems(accessRules: AccessRule[], apps: PlacedApp[]): Generator<Problem> {
  const guarded = guardedLabels(accessRules);
  // A name that no app has is the rule's slip, and is reported there.
  const names = [...guarded.keys()].filter((name) => apps.some(({ app }) => Object.hasOwn(app.labels, name)));
  const escapes = (meant: string): string =>
    `a rule that denies or needs a second factor has "${meant}", and so misses this app; write both alike`;
  for (const { app, path } of apps) {
    const lacking = names.filter((name) => !Object.hasOwn(app.labels, name));
    for (const [name, value] of Object.entries(app.labels)) {
      const place = [...path, 'labels', name];
      const values = [...(guarded.get(name) ?? [])];
      if (wildcardMatcher(values)(value)) continue;
      const sure = guarded.has(name)
        ? values.find((one) => wildcardMatcher([loosely(one)])(loosely(value)))
        : closest(name, lacking);
      // eu-1 and eu-2 are two places.
      const likely = closest(
        value,
        values.filter((one) => withoutDigits(one) !== withoutDigits(value)),
      );
      if (sure) yield error(place, escapes(sure));
      else if (likely) yield warning(place, escapes(likely));
    }
  }
}
