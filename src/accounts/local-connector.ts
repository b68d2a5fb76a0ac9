import type { Connector, Identity, ProbeResult } from '../../connectors/connector.ts';
import { Failure } from '../../connectors/failure.ts';
import type { Clock } from '../../connectors/services.ts';
import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import type { Upstream } from '../catalog/catalog.ts';
import type { Store } from '../store/store.ts';
import type { PublicUrl } from '../web/public-url.ts';
import { type Accounts, identityOf } from './accounts.ts';
import { PasswordCheck } from './password-check.ts';

interface Parts {
  accounts: Accounts;
  store: Store;
  url: PublicUrl;
  now: Clock;
}

export const PASSWORD_PATH = `/auth/${LOCAL_CONNECTOR}/login`;

const accountRemoved = (): Failure =>
  new Failure('refused', 'account_removed', 'the local account is gone, or has another userID now', {
    finality: 'verdict',
  });

/** The connector that `enablePasswordDB` adds. Its "upstream" is our own password page. */
export function localUpstream({ accounts, store, url, now }: Parts): Upstream {
  const passwords = new PasswordCheck({ store, now }, accounts);

  async function reread(identity: Identity): Promise<Identity | undefined> {
    const account = await accounts.behind(identity);
    return account && identityOf(account);
  }

  const connector: Connector = {
    begin: async ({ id }) => ({
      send: { method: 'GET', url: url(PASSWORD_PATH, { req: id }) },
      state: null,
    }),
    finish: () =>
      Promise.reject(new Failure('bad_request', 'wrong_connector', 'a local login has no callback')),
    async verifyPassword(attempt) {
      const account = await passwords.verify(attempt);
      attempt.note('password verified');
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
    connector,
  };
}
