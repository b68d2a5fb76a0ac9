import type { Context } from 'koa';
import { Secret, TOTP } from 'otpauth';
import qrcode from 'qrcode-generator';
import type { Identity } from '../../connectors/connector.ts';
import type { Clock, Logger } from '../../connectors/services.ts';
import { LOCAL_CONNECTOR } from '../catalog/connector-config.ts';
import type { Authentication } from '../login/authentication.ts';
import { hashSecret } from '../store/secrets.ts';
import type { Store } from '../store/store.ts';
import { Table } from '../store/table.ts';
import { MINUTE } from '../web/attempt-limit.ts';
import type { Pages } from '../web/pages.ts';
import { Enrolments } from './enrolments.ts';
import type { Retry } from '../web/form-retry.ts';
import { challengeKey, wrongCode } from './second-factor.ts';
import type { Challenge, SecondFactor } from './second-factor.ts';

/** The seed that the config gives a local account, if any. */
export type ConfiguredSeed = (identity: Identity) => Promise<string | undefined>;

interface Parts {
  configuredSeed: ConfiguredSeed;
  store: Store;
  pages: Pages;
  log: Logger;
  now: Clock;
}

// SHA-1, six digits and 30 seconds: the defaults, and all that some apps can do.
const STEP_MS = 30_000;
const STEPS_OF_DRIFT = 1;
const OFFER_MS = 30 * MINUTE;
const MAX_LABEL_LENGTH = 80;

/** Keeps the picture readable. The Buffer mends a character that was cut in half. */
const shortLabel = (text: string): string => Buffer.from(text.slice(0, MAX_LABEL_LENGTH)).toString();

export class TotpFactor implements SecondFactor {
  /** Seeds that were shown but not yet confirmed. */
  readonly #offers: Table<{ seed: string; expiresAt: number }>;
  /** The last time step used with each seed. */
  readonly #steps: Table<number>;

  constructor(
    private readonly parts: Parts,
    readonly id: string,
    private readonly issuer: string,
  ) {
    this.#offers = new Table(parts.store, 'totp-offers', { expiresAt: (offer) => offer.expiresAt });
    this.#steps = new Table(parts.store, 'totp-steps', { expiresAt: (step) => step * STEP_MS + 10 * MINUTE });
  }

  /** From the config, or else enrolled. */
  async seedOf(authentication: Authentication): Promise<string | undefined> {
    const { connectorId, identity } = authentication;
    const configured =
      connectorId === LOCAL_CONNECTOR ? await this.parts.configuredSeed(identity) : undefined;
    return configured ?? this.#enrolments(authentication).seed(this.id);
  }

  async prepare(): Promise<void> {}

  async show(
    ctx: Context,
    challenge: Challenge,
    { problem, status }: Retry = { status: 200 },
  ): Promise<void> {
    const { authentication, form } = challenge;
    const { pages } = this.parts;
    if (await this.seedOf(authentication)) {
      const instruction = `Enter the code that your authenticator app shows for ${this.issuer}.`;
      return pages.show(ctx, 'second-factor', { instruction, form, problem }, status);
    }
    const seed = await this.#offer(challenge);
    const { email, username, userId } = authentication.identity;
    const label = shortLabel(email ?? username ?? userId);
    const uri = new TOTP({ issuer: shortLabel(this.issuer), label, secret: seed }).toString();
    const picture = qrcode(0, 'L');
    picture.addData(uri);
    picture.make();
    const secret = seed.replace(/.{4}(?!$)/g, '$& ');
    pages.show(
      ctx,
      'totp-enrolment',
      { qrCode: picture.createDataURL(8), secret, uri, form, problem },
      status,
    );
  }

  async verify(challenge: Challenge, code: string): Promise<void> {
    const { authentication } = challenge;
    const known = await this.seedOf(authentication);
    if (known) return this.#use(known, code);

    const key = challengeKey(this.id, challenge);
    const offer = await this.#offers.get(key);
    if (!offer) throw wrongCode('the offered seed has expired', 'That took too long. Scan this new picture.');
    await this.#use(offer.seed, code);
    if (!(await this.#enrolments(authentication).add(this.id, offer.seed, this.parts.now()))) {
      throw wrongCode(
        'another login enrolled first',
        'Another authenticator was set up first. Use that one.',
      );
    }
    await this.#offers.take(key);
    const { connectorId, identity } = authentication;
    const fields = { authenticator: this.id, connector_id: connectorId, user_id: identity.userId };
    this.parts.log.info('second factor enrolled', fields);
  }

  /** The same seed at each view, since the person may have scanned it already. */
  async #offer(challenge: Challenge): Promise<string> {
    const key = challengeKey(this.id, challenge);
    const fresh = { seed: new Secret({ size: 20 }).base32, expiresAt: this.parts.now() + OFFER_MS };
    return (await this.#offers.create(key, fresh))
      ? fresh.seed
      : ((await this.#offers.get(key)) ?? fresh).seed;
  }

  async #use(seed: string, token: string): Promise<void> {
    const timestamp = this.parts.now();
    const drift = new TOTP({ secret: seed }).validate({ token, timestamp, window: STEPS_OF_DRIFT });
    if (drift === null) throw wrongCode("the TOTP code is wrong, or the device's clock is");
    const step = Math.floor(timestamp / STEP_MS) + drift;
    if (await this.#steps.update(hashSecret(seed), (last = 0) => (step > last ? step : undefined))) return;
    throw wrongCode('the TOTP code was used before', 'That code was already used. Wait for the next one.');
  }

  #enrolments({ connectorId, identity }: Authentication): Enrolments {
    return new Enrolments(this.parts.store, connectorId, identity.userId);
  }
}
