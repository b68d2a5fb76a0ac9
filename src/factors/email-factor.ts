import { randomInt } from 'node:crypto';
import type { Context } from 'koa';
import type { Transporter } from 'nodemailer';
import { Failure, messageOf } from '../../connectors/failure.ts';
import type { Clock } from '../../connectors/services.ts';
import { keyedHash, sameSecret } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';
import { noteTaker } from '../telemetry/open-trace.ts';
import { MINUTE } from '../web/attempt-limit.ts';
import type { AttemptCounter } from '../web/attempt-limit.ts';
import type { Pages } from '../web/pages.ts';
import { codeLimits } from './code-limits.ts';
import type { Retry } from '../web/form-retry.ts';
import type { SmtpConfig } from './config.ts';
import { challengeKey, wrongCode } from './second-factor.ts';
import type { Challenge, SecondFactor } from './second-factor.ts';
import { smtpTransport } from './smtp.ts';

interface Parts {
  issuer: string;
  /** The name on every page. */
  siteName: string;
  store: Store;
  pages: Pages;
  now: Clock;
}

const CODE_MINUTES = 10;

/** Exactly one mailbox: nothing that a mail header would read as a name, a list or a new line. */
const MAILBOX = /^[^\s\p{C}@,;:<>()[\]"\\]{1,64}@[^\s\p{C}@,;:<>()[\]"\\]{1,255}$/u;

function mailboxOf({ authentication: { identity } }: Challenge): string {
  if (identity.emailVerified && MAILBOX.test(identity.email ?? '')) return identity.email ?? '';
  throw new Failure(
    'refused',
    'mfa_no_email',
    'a code is due by email, and the user has no verified address',
    {
      advice: 'We have no verified email address to send you a code. Ask your administrator.',
      fields: { email: identity.email, email_verified: identity.emailVerified },
    },
  );
}

export class EmailFactor implements SecondFactor {
  /** `digest` is keyed with the login's id, which the store lacks, so its rows give no code away. */
  readonly #codes: Table<{ digest: string; expiresAt: number }>;
  #transport: Transporter | undefined;

  constructor(
    private readonly parts: Parts,
    readonly id: string,
    private readonly smtp: SmtpConfig,
  ) {
    this.#codes = new Table(parts.store, 'mailed-codes', { expiresAt: (code) => code.expiresAt });
  }

  async prepare(challenge: Challenge, again: boolean): Promise<void> {
    const { now } = this.parts;
    const mailbox = mailboxOf(challenge);
    const key = challengeKey(this.id, challenge);
    const sent = await this.#codes.find(key);
    if (sent && !again) return;

    const mails = this.#mails(challenge);
    await mails.spend();
    const code = String(randomInt(1_000_000)).padStart(6, '0');
    const row = { digest: keyedHash(challenge.login.id, code), expiresAt: now() + CODE_MINUTES * MINUTE };
    const version = await this.#codes.put(key, row, sent?.version ?? null);
    // Another request is sending one.
    if (!version) return mails.giveBack();
    try {
      await this.#send(mailbox, code, challenge.login.app.name);
    } catch (error) {
      await Promise.all([this.#codes.take(key, version), mails.giveBack()]);
      throw new Failure('upstream', 'mail_failed', messageOf(error).replaceAll(code, '[code]'), {
        advice: 'We could not send your code. Reload this page to try again, or tell your administrator.',
        fields: { authenticator: this.id, smtp_server: `${this.smtp.host}:${this.smtp.port}` },
      });
    }
    noteTaker(challenge.login.pending.story, now)('code mailed', { authenticator: this.id, to: mailbox });
  }

  async show(ctx: Context, challenge: Challenge, retry?: Retry): Promise<void> {
    const { form } = challenge;
    const page = {
      instruction: `Enter the code that we sent to ${mailboxOf(challenge)}. It works for ${CODE_MINUTES} minutes.`,
      form,
      resend: { ...form, hidden: { ...form.hidden, resend: 'true' } },
      problem: retry?.problem,
    };
    this.parts.pages.show(ctx, 'second-factor', page, retry?.status);
  }

  async verify(challenge: Challenge, code: string): Promise<void> {
    const key = challengeKey(this.id, challenge);
    const sent = await this.#codes.find(key);
    if (sent && !sameSecret(sent.value.digest, keyedHash(challenge.login.id, code))) {
      throw wrongCode('this is not the code that was last mailed for this login');
    }
    if (!sent || !(await this.#codes.take(key, sent.version))) {
      throw wrongCode('the mailed code has expired or was used', 'That code has expired. Ask for a new one.');
    }
    await this.#mails(challenge).giveBack();
  }

  #mails({ authentication: { connectorId, identity } }: Challenge): AttemptCounter {
    return codeLimits(this.parts, connectorId, identity.userId).mails;
  }

  async #send(address: string, code: string, appName: string): Promise<void> {
    const { issuer, siteName } = this.parts;
    this.#transport ??= await smtpTransport(this.smtp);
    await this.#transport.sendMail({
      from: this.smtp.from,
      to: { name: '', address },
      // Subjects show on locked screens and in mail logs, so the code is not there.
      subject: `Your ${siteName} sign-in code`,
      headers: { 'Auto-Submitted': 'auto-generated' },
      text: [
        `Your code is ${code}`,
        `Enter it at ${new URL(issuer).host} to sign in to ${appName}.\nIt works once, for ${CODE_MINUTES} minutes.`,
        'If you are not signing in just now, someone else knows your password.\nTell your administrator, and give this code to no one.\n',
      ].join('\n\n'),
    });
  }
}
