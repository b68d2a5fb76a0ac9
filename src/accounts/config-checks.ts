import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import type { Path, Problem } from '../config/finding.ts';
import { error, warning } from '../config/finding.ts';
import { repeats } from '../config/known-ids.ts';
import { localAccountId, loginKey } from './accounts.ts';
import type { LocalAccount } from './config.ts';

export function* accountProblems(accounts: LocalAccount[], enablePasswordDB: boolean): Generator<Problem> {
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

/** For a config with `enablePasswordDB`. */
export function* localIdProblems(connectors: { id: string }[]): Generator<Problem> {
  const index = connectors.findIndex(({ id }) => id === LOCAL_CONNECTOR);
  if (index < 0) return;
  yield error(
    ['connectors', index, 'id'],
    `enablePasswordDB takes the id "${LOCAL_CONNECTOR}"; choose another`,
  );
}

/** Where the accounts have a TOTP seed. */
export const seedPathsOf = (accounts: LocalAccount[]): Path[] =>
  accounts.flatMap(({ totpSecret }, index) => (totpSecret ? [['staticPasswords', index, 'totpSecret']] : []));
