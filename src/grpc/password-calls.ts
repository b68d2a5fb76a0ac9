import { status } from '@grpc/grpc-js';
import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import type { LocalAccount } from '../accounts/config.ts';
import { type Accounts, localAccountId } from '../accounts/accounts.ts';
import { matches } from '../accounts/hash-match.ts';
import type { PasswordQueue } from '../accounts/password-queue.ts';
import { storedAccountOf } from '../accounts/stored-account.ts';
import { resetSecondFactors } from '../factors/reset.ts';
import type { SignOut } from '../login/sign-out.ts';
import type { Store } from '../store/store.ts';
import { CallError, invalid, readOnly, requireId, requireSmall, validated } from './call.ts';
import type { Calls } from './call.ts';

interface Parts {
  accounts: Accounts;
  queue: PasswordQueue;
  signOut: SignOut;
  store: Store;
}

interface Password {
  email: string;
  hash: Buffer;
  username: string;
  userId: string;
}

function requireWritable(accounts: Accounts, email: string): void {
  requireId('email', email);
  if (accounts.inFile(email)) throw readOnly('account');
}

function checked(account: Partial<LocalAccount>): LocalAccount {
  requireSmall(account);
  return validated(() => storedAccountOf(account));
}

export const passwordCalls = ({ accounts, queue, signOut, store }: Parts): Calls => ({
  async ListPasswords() {
    const passwords = (await accounts.all()).map((account) => ({
      email: account.email,
      username: account.username,
      userId: localAccountId(account),
    }));
    return { passwords };
  },

  async CreatePassword({ password }: { password: Password | null }, { changed }) {
    if (!password) throw invalid('password is missing');
    const { email, hash, username, userId } = password;
    requireWritable(accounts, email);
    requireId('user_id', userId);
    const account = checked({ email, hash: hash.toString(), username, userID: userId });
    // It would get the other account's sub, and with that all that apps keep for it.
    if ((await accounts.hasId(userId)) && !(await accounts.find(email))) {
      throw new CallError(status.ALREADY_EXISTS, 'another account has this user_id; choose a new one');
    }
    const created = await accounts.create(account);
    if (created) changed({ email });
    return { alreadyExists: !created };
  },

  async UpdatePassword(request: { email: string; newHash: Buffer; newUsername: string }, { changed }) {
    const { email, newHash, newUsername } = request;
    requireWritable(accounts, email);
    if (newHash.length === 0 && !newUsername) throw invalid('nothing to update');
    const updated = await accounts.update(email, (old) =>
      checked({ ...old, hash: newHash.toString() || old.hash, username: newUsername || old.username }),
    );
    if (updated) changed({ email });
    return { notFound: !updated };
  },

  async DeletePassword({ email }: { email: string }, { changed }) {
    requireWritable(accounts, email);
    const account = await accounts.find(email);
    if (!account) return { notFound: true };
    const userId = localAccountId(account);
    // First while a failed call can still be repeated, and then for a login that came in between.
    await signOut.user(LOCAL_CONNECTOR, userId);
    await accounts.remove(email);
    changed({ email });
    await signOut.user(LOCAL_CONNECTOR, userId);
    await resetSecondFactors(store, LOCAL_CONNECTOR, userId);
    return {};
  },

  async VerifyPassword({ email, password }: { email: string; password: string }) {
    if (!email || !password) throw invalid('email and password are both needed');
    const account = await accounts.find(email);
    if (!account) return { notFound: true };
    return { verified: await queue.run('api', () => matches(password, account.hash)) };
  },
});
