import { randomUUID, type X509Certificate } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { z } from 'zod';
import type {
  ConnectorContext,
  Note,
  PasswordAttempt,
  PasswordConnector,
  ProbeReport,
  RefreshRequest,
  SignIn,
} from '../connector.ts';
import { Failure, invalidCredentials } from '../failure.ts';
import { checkAnswered, checkBind, checkEnabled } from './account-state.ts';
import { Directory, newDeadline, type Search, searchFailure } from './directory.ts';
import { allOf, anyOf, type Filter, having, matching } from './filter.ts';
import { attributesToRead, identityOf } from './identity.ts';
import { probe } from './probe.ts';
import type { LdapConfig } from './schema.ts';
import type { Entry } from './wire/entry.ts';
import { codeOf, RESULT } from './wire/results.ts';
import { type Found, type Query, referralIn } from './wire/search.ts';

const MAX_LOGIN_LENGTH = 320;
const MAX_PASSWORD_LENGTH = 1024;
const MAX_PADDING_MS = 1000;

const refreshState = z.object({ login: z.string(), dn: z.string() });

export type State = z.output<typeof refreshState>;

/** A bind with an empty password succeeds as anonymous, and a server written in C may stop reading at a NUL. */
function checkTyped(what: string, text: string, maxLength: number): void {
  if (text === '' || text.length > maxLength || text.includes('\0')) {
    throw invalidCredentials(`the ${what} is empty, holds a NUL or is over ${maxLength} characters`);
  }
}

export class LdapConnector implements PasswordConnector {
  readonly loginPrompt: string;
  readonly #directory: Directory;
  /** How long the server last took over a wrong password. */
  #refusalMs = 0;

  constructor(
    private readonly config: LdapConfig,
    private readonly context: ConnectorContext,
  ) {
    this.loginPrompt = config.usernamePrompt;
    this.#directory = new Directory(config, context);
  }

  async verifyPassword({ login, password, groups, note }: PasswordAttempt): Promise<SignIn> {
    checkTyped('login', login, MAX_LOGIN_LENGTH);
    checkTyped('password', password, MAX_PASSWORD_LENGTH);
    const deadline = newDeadline();
    const search = this.#directory.searchUntil(deadline);
    const [entry, another] = (await this.#find(login, search)).entries;
    const began = performance.now();
    if (!entry || another) {
      // The same steps as for a wrong password, so that an outage does not tell the two apart, and about as long.
      const nobody = `cn=narthex-unknown-login,${this.config.userSearch.baseDN}`;
      checkAnswered(await this.#directory.tryPassword(nobody, randomUUID(), deadline));
      await setTimeout(Math.max(0, began + this.#refusalMs - performance.now()));
      throw entry && another
        ? invalidCredentials('several entries have this login', { dn: entry.dn, other_dn: another.dn })
        : invalidCredentials('no entry has this login in userSearch.username, and matches the filter');
    }
    const bind = await this.#directory.tryPassword(entry.dn, password, deadline);
    if (bind.status !== RESULT.success) this.#refusalMs = Math.min(performance.now() - began, MAX_PADDING_MS);
    checkBind(bind, entry.dn);
    return this.#signIn(login, entry, { search, withGroups: groups, note });
  }

  async refresh({ previous, groups, note }: RefreshRequest): Promise<SignIn> {
    const state = refreshState.safeParse(previous.refresh?.state);
    if (!state.success) {
      const message = 'this login was not made through LDAP';
      throw new Failure('refused', 'user_changed', message, { finality: 'lapse' });
    }
    const { login, dn } = state.data;
    const search = this.#directory.searchUntil(newDeadline());
    const found = await this.#find(login, search);
    const [entry, another] = found.entries;
    if (!entry) {
      const doubt = await this.#doubtOfAbsence(found, search);
      const message = `the entry is gone, has another login, or no longer matches userSearch.filter${doubt ?? ''}`;
      throw new Failure('refused', 'ldap_user_gone', message, {
        finality: doubt ? 'lapse' : 'verdict',
        fields: { dn },
      });
    }
    const other = [entry, another].find((one) => one && one.dn !== dn);
    if (other) {
      const details = { finality: 'lapse', fields: { expected: dn, received: other.dn } } as const;
      throw new Failure('refused', 'user_changed', 'the login now finds another entry', details);
    }
    return this.#signIn(login, entry, { search, withGroups: groups, note });
  }

  probe(): Promise<ProbeReport> {
    return probe(this.config, this.#directory, this.context.now());
  }

  certificates(): X509Certificate[] {
    const { insecureNoSSL, rootCA = [], rootCAData = rootCA, clientCert = [] } = this.config;
    return insecureNoSSL ? [] : [...rootCAData, ...clientCert];
  }

  close(): void {
    this.#directory.close();
  }

  #query(test: (attribute: string) => Filter, attributes: string[]): Query {
    const { baseDN, scope, filter = [], username } = this.config.userSearch;
    return { baseDN, scope, filter: allOf([...filter, anyOf([username].flat().map(test))]), attributes };
  }

  async #find(login: string, search: Search): Promise<Found> {
    const query = this.#query((attribute) => matching(attribute, login), attributesToRead(this.config));
    const found = await search(query);
    if (found.status !== RESULT.success) throw searchFailure(query, found, codeOf);
    // A bind with an empty DN may succeed as anonymous.
    return { ...found, entries: found.entries.filter(({ dn }) => dn.trim() !== '') };
  }

  /** A slip in the filter or in the server's access rules hides everyone, and must not revoke their logins. */
  async #doubtOfAbsence(found: Found, search: Search): Promise<string | undefined> {
    const elsewhere = referralIn(found);
    if (elsewhere) return `; it may be at ${elsewhere}`;
    const anyone = await search(this.#query(having, ['1.1']), true);
    return anyone.entries.length > 0
      ? undefined
      : '; nobody else matches either, so check userSearch and bindDN';
  }

  async #signIn(
    login: string,
    entry: Entry,
    reading: { search: Search; withGroups: boolean; note: Note },
  ): Promise<SignIn> {
    const { dn } = entry;
    reading.note('directory entry found', { dn });
    checkEnabled(entry, this.context.now());
    const identity = await identityOf(this.config, entry, reading);
    return { identity, refresh: { state: { login, dn } } };
  }
}
