import type { Connector, Note, SignIn } from '../../../connectors/connector.ts';
import { Failure } from '../../../connectors/failure.ts';
import type { Clock, Json, Logger } from '../../../connectors/services.ts';
import type { Authentication } from '../../login/authentication.ts';
import type { SharedUpstreamToken, UpstreamTokens } from '../../login/upstream-tokens.ts';
import type { Grant } from '../grant.ts';
import { invalidGrant } from '../refusals.ts';
import { locked, Lease } from './lease.ts';

/** How long a login goes on without its upstream, after a crash of ours cost it the upstream's token. */
const STRANDED_MS = 3_600_000;

/** Takes the place of the lost token. */
const STRANDED = 'narthex:stranded';

interface Reading {
  connector: Connector;
  groups: boolean;
  note: Note;
}

interface Owner {
  previous: SignIn;
  interrupted: boolean;
  keep(this: void, state: Json): void;
}

const withState = <Value extends SignIn>(signIn: Value, state: Json): Value => ({
  ...signIn,
  refresh: { ...signIn.refresh, state },
});

interface Reread {
  signIn: SignIn;
  /** Left out when the identity, or part of it, is what we already had. */
  assertedAt?: number;
}

/** The upstream's part of a refresh. */
export class UpstreamRefresh {
  constructor(private readonly parts: { upstreamTokens: UpstreamTokens; log: Logger; now: Clock }) {}

  /** Reads the person again at the upstream, through the row that owns its refresh token. */
  async reread(reading: Reading, previous: Authentication, lease: Lease<Grant>): Promise<Authentication> {
    const { signIn, assertedAt = previous.assertedAt } = previous.sharedUpstream
      ? await this.#askForSession(reading, previous.sharedUpstream)
      : await this.#ask(reading, {
          previous,
          interrupted: lease.interrupted,
          keep: (state) => lease.amend((grant) => ({ ...grant, authentication: withState(previous, state) })),
        });
    return {
      ...previous,
      identity: signIn.identity,
      refresh: signIn.refresh ?? previous.refresh,
      assertedAt,
    };
  }

  /** Apps that share a session take turns with its one upstream token. */
  #askForSession(reading: Reading, id: string): Promise<Reread> {
    const { table } = this.parts.upstreamTokens;
    return locked(async () => {
      const row = await table.find(id);
      if (!row)
        throw invalidGrant('upstream_token_gone', "the session's upstream token was revoked or has expired");
      const lease = await Lease.take<SharedUpstreamToken>(table, row, this.parts.now);
      if (!lease) return undefined;
      // A session signs the person in to other apps with this identity, and they may need its groups.
      const groups = reading.groups || row.value.inheritedUntil === undefined;
      try {
        const { signIn, assertedAt = row.value.assertedAt } = await this.#ask(
          { ...reading, groups },
          {
            previous: row.value.signIn,
            interrupted: lease.interrupted,
            keep: (state) =>
              lease.amend((shared) => ({ ...shared, signIn: withState(shared.signIn, state) })),
          },
        );
        await lease.commit((shared) => ({ ...shared, signIn, assertedAt, lapsed: undefined }));
        return { signIn: { ...signIn, refresh: { notAfter: signIn.refresh?.notAfter } }, assertedAt };
      } catch (error) {
        // The session must not sign the person in again on what the upstream no longer says.
        const finality = error instanceof Failure && error.finality;
        if (finality === 'verdict') await table.take(id);
        if (finality === 'lapse') await table.update(id, (shared) => shared && { ...shared, lapsed: true });
        throw error;
      } finally {
        await lease.abandon();
      }
    });
  }

  async #ask({ connector, groups, note }: Reading, { previous, interrupted, keep }: Owner): Promise<Reread> {
    const { log, now } = this.parts;
    if (!connector.refresh || previous.refresh?.state === STRANDED) return { signIn: previous };
    const { userId } = previous.identity;
    // A slow answer must not pass for newer than what was said meanwhile.
    const askedAt = now();
    try {
      const signIn = await connector.refresh({ previous, groups, note, keep });
      if (signIn.identity.userId === userId)
        return { signIn, assertedAt: signIn.identity.carriedOver ? undefined : askedAt };
      throw invalidGrant('user_changed', 'the upstream now names another user');
    } catch (error) {
      if (!interrupted || !(error instanceof Failure) || error.fields.error !== 'invalid_grant') throw error;
      // The upstream's token works once, and the request that used it died before it stored the next.
      log.warn('an interrupted refresh lost the upstream token; the login ends within an hour', {
        user_id: userId,
      });
      const notAfter = Math.min(previous.refresh?.notAfter ?? Infinity, now() + STRANDED_MS);
      return { signIn: { ...previous, refresh: { state: STRANDED, notAfter } } };
    }
  }
}
