import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import type { Path, Problem } from '../config/finding.ts';
import { error, warning } from '../config/finding.ts';
import { repeats } from '../config/known-ids.ts';
import { appliesTo } from './chain.ts';
import type { MfaConfig } from './config.ts';

/** What else in the config speaks of second factors. */
interface Mentions {
  apps: { app: { mfaChain?: string[] }; path: Path }[];
  /** An access rule has `requireMFA`. */
  demanded: boolean;
  /** Where local accounts have a TOTP seed. */
  seedPaths: Path[];
}

export function* authenticatorProblems(
  { authenticators, defaultMFAChain }: MfaConfig,
  { apps, demanded, seedPaths }: Mentions,
): Generator<Problem> {
  const ids = authenticators.map(({ id }) => id);
  for (const index of repeats(ids)) {
    yield error(
      ['mfa', 'authenticators', index, 'id'],
      'an earlier authenticator has this id; choose another',
    );
  }
  const chains = [
    { path: ['mfa', 'defaultMFAChain'], ids: defaultMFAChain },
    ...apps.map(({ app, path }) => ({ path: [...path, 'mfaChain'], ids: app.mfaChain ?? [] })),
  ];
  const fix = ids.length > 0 ? `use one of ${ids.join(', ')}` : 'add it to mfa.authenticators';
  for (const { path, ids: chain } of chains) {
    for (const [index, id] of chain.entries()) {
      if (!ids.includes(id)) yield error([...path, index], `no authenticator has the id "${id}"; ${fix}`);
    }
  }

  const asked = authenticators.filter(({ id }) => demanded || chains.some((chain) => chain.ids.includes(id)));
  for (const [index, authenticator] of authenticators.entries()) {
    if (asked.includes(authenticator)) continue;
    const message = 'nobody is asked for this authenticator; name it in mfa.defaultMFAChain or an mfaChain';
    yield warning(['mfa', 'authenticators', index, 'id'], message);
  }
  if (asked.some((one) => one.type === 'TOTP' && appliesTo(one, LOCAL_CONNECTOR))) return;
  for (const path of seedPaths) {
    yield error(
      path,
      'this account is never asked for a code; name a TOTP authenticator in mfa.defaultMFAChain',
    );
  }
}
