import type { Identity, PasswordConnector, ProbeResult } from '../../connectors/connector.ts';
import { Failure, invalidCredentials } from '../../connectors/failure.ts';
import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import type { Upstream } from '../catalog/catalog.ts';
import { type Accounts, identityOf, localAccountId } from './accounts.ts';
import { HASHES_AT_ONCE, matches } from './hash-match.ts';

const accountRemoved = (): Failure =>
  new Failure('refused', 'account_removed', 'the local account is gone, or has another userID now', {
    finality: 'verdict',
  });

/** The connector that `enablePasswordDB` adds. */
export function localUpstream(accounts: Accounts): Upstream {
  async function reread(identity: Identity): Promise<Identity | undefined> {
    const account = await accounts.behind(identity);
    return account && identityOf(account);
  }

  const connector: PasswordConnector = {
    loginPrompt: 'Email',
    attemptsAtOnce: HASHES_AT_ONCE,
    // A login that no account has takes the same work as a wrong password.
    async verifyPassword({ login, password, note }) {
      const [account, cost] = await Promise.all([accounts.find(login), accounts.highestCost()]);
      if (!(await matches(password, account?.hash, cost)) || !account) {
        const detail = account ? 'the password is wrong' : 'no local account has this login';
        throw invalidCredentials(detail, { user_id: account && localAccountId(account) });
      }
      note('password verified');
      return { identity: identityOf(account), refresh: {} };
    },
    reread,
    hasUser: (userId) => accounts.hasId(userId),
    async refresh({ previous }) {
      const identity = await reread(previous.identity);
      if (!identity) throw accountRemoved();
      return { ...previous, identity };
    },
    async probe() {
      const { length } = await accounts.all();
      const result: ProbeResult =
        length > 0
          ? { check: 'accounts', status: 'ok', detail: `${length} in the file and the store` }
          : { check: 'accounts', status: 'warning', detail: 'there are none; add one to staticPasswords' };
      return { results: [result], consoleValues: {} };
    },
  };
  return {
    type: LOCAL_CONNECTOR,
    id: LOCAL_CONNECTOR,
    name: 'Email',
    grantTypes: [],
    emailDomains: [],
    jitProvisioning: true,
    config: undefined,
    connector,
  };
}
