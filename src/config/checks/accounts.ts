import { appliesTo } from '../../login/second-factor-chain.ts';
import { localAccountId, loginKey } from '../../accounts/accounts.ts';
import type { Path, Problem } from '../finding.ts';
import { LOCAL_CONNECTOR } from '../../catalog/connector-config.ts';
import { appsOf, type Draft, error, type Evidence, warning } from './draft.ts';

/** The indexes of the values that an earlier one equals. */
function repeats(values: string[]): number[] {
  const seen = new Set<string>();
  return values.flatMap((value, index) => (seen.size === seen.add(value).size ? [index] : []));
}

function chainsOf(draft: Draft): { path: Path; ids: string[] }[] {
  const ofApps = appsOf(draft).map(({ app, path }) => ({
    path: [...path, 'mfaChain'],
    ids: app.mfaChain ?? [],
  }));
  return [{ path: ['mfa', 'defaultMFAChain'], ids: draft.mfa.defaultMFAChain }, ...ofApps];
}

export function* accountProblems({ draft }: Evidence): Generator<Problem> {
  const { staticPasswords: accounts, enablePasswordDB } = draft;
  if (accounts.length > 0 && !enablePasswordDB) {
    yield error(['staticPasswords'], 'these accounts cannot sign in; set enablePasswordDB: true');
  }
  const sameEmail = repeats(accounts.map(({ email }) => loginKey(email)));
  for (const index of sameEmail) {
    yield error(
      ['staticPasswords', index, 'email'],
      'an earlier account has this email; keep one of the two',
    );
  }
  for (const index of repeats(accounts.map(localAccountId)).filter((at) => !sameEmail.includes(at))) {
    const message = 'an earlier account has this userID, so apps see one person; give each its own';
    yield warning(['staticPasswords', index, 'userID'], message);
  }
}

export function* authenticatorProblems({ draft }: Evidence): Generator<Problem> {
  const { authenticators } = draft.mfa;
  const ids = authenticators.map(({ id }) => id);
  for (const index of repeats(ids)) {
    yield error(
      ['mfa', 'authenticators', index, 'id'],
      'an earlier authenticator has this id; choose another',
    );
  }
  const chains = chainsOf(draft);
  const fix = ids.length > 0 ? `use one of ${ids.join(', ')}` : 'add it to mfa.authenticators';
  for (const { path, ids: chain } of chains) {
    for (const [index, id] of chain.entries()) {
      if (!ids.includes(id)) yield error([...path, index], `no authenticator has the id "${id}"; ${fix}`);
    }
  }

  const demanded = draft.accessRules.some(({ requireMFA }) => requireMFA);
  const asked = authenticators.filter(({ id }) => demanded || chains.some((chain) => chain.ids.includes(id)));
  for (const [index, authenticator] of authenticators.entries()) {
    if (asked.includes(authenticator)) continue;
    const message = 'nobody is asked for this authenticator; name it in mfa.defaultMFAChain or an mfaChain';
    yield warning(['mfa', 'authenticators', index, 'id'], message);
  }
  if (asked.some((one) => one.type === 'TOTP' && appliesTo(one, LOCAL_CONNECTOR))) return;
  for (const [index, { totpSecret }] of draft.staticPasswords.entries()) {
    const message =
      'this account is never asked for a code; name a TOTP authenticator in mfa.defaultMFAChain';
    if (totpSecret) yield error(['staticPasswords', index, 'totpSecret'], message);
  }
}
