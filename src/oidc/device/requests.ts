import { randomInt } from 'node:crypto';
import type { Foundation } from '../foundation.ts';
import { REPEAT_WINDOW_MS } from '../../login/pending-login.ts';
import { hashSecret, randomSecret } from '../../store/secrets.ts';
import { Table } from '../../store/table.ts';
import type { Stored } from '../../store/table.ts';

export type Outcome = 'denied' | { grantId: string; owner?: string; at?: number };

export interface DeviceRequest {
  deviceCodeHash: string;
  source?: string;
  clientId: string;
  scopes: string[];
  nonce?: string;
  challenge?: string;
  expiresAt: number;
  outcome?: Outcome;
}

// No vowels, so that no code spells a word.
const LETTERS = 'BCDFGHJKLMNPQRSTVWXZ';
const USER_CODE_LENGTH = 8;
const MAX_DEVICE_REQUESTS = 20_000;

/** A device that polls a little late is still told `expired_token`. */
const REMEMBERED_MS = 10 * 60_000;

/** Case, dashes and spaces are as people type them. */
export const keyOf = (userCode: string): string => hashSecret(userCode.toUpperCase().replace(/[^A-Z]/g, ''));

/** Devices that wait for a person. A device code begins with its user code, so one row serves both. */
export class DeviceRequests {
  readonly #table: Table<DeviceRequest>;

  constructor(private readonly parts: Foundation) {
    this.#table = new Table(parts.store, 'device-requests', {
      expiresAt: (request) => request.expiresAt + REMEMBERED_MS,
      capacity: { rows: MAX_DEVICE_REQUESTS, sourceOf: (request) => request.source },
    });
  }

  async create(
    wanted: Omit<DeviceRequest, 'deviceCodeHash' | 'expiresAt'>,
  ): Promise<{ userCode: string; deviceCode: string }> {
    const { config, now } = this.parts;
    const letters = Array.from({ length: USER_CODE_LENGTH }, () => LETTERS[randomInt(LETTERS.length)]).join(
      '',
    );
    const deviceCode = letters + randomSecret();
    const request = {
      ...wanted,
      deviceCodeHash: hashSecret(deviceCode),
      expiresAt: now() + config.expiry.deviceRequests,
    };
    if (!(await this.#table.create(keyOf(letters), request))) return this.create(wanted);
    return { userCode: `${letters.slice(0, 4)}-${letters.slice(4)}`, deviceCode };
  }

  async ofDeviceCode(deviceCode: string): Promise<Stored<DeviceRequest> | undefined> {
    const row = await this.#table.find(keyOf(deviceCode.slice(0, USER_CODE_LENGTH)));
    return row?.value.deviceCodeHash === hashSecret(deviceCode) ? row : undefined;
  }

  /** This person has connected the device a moment ago, so their request is a second click or a reload. */
  async isJustConnected(key: string, owner: string): Promise<boolean> {
    const { outcome } = (await this.#table.get(key)) ?? {};
    if (typeof outcome !== 'object') return false;
    return outcome.owner === owner && (outcome.at ?? 0) + REPEAT_WINDOW_MS > this.parts.now();
  }

  async waiting(key: string): Promise<Stored<DeviceRequest> | undefined> {
    const row = await this.#table.find(key);
    return row && this.#waits(row.value) ? row : undefined;
  }

  /** The first outcome stands. False when the request no longer waits. */
  async settle(key: string, outcome: Outcome): Promise<boolean> {
    const settled = await this.#table.update(key, (request) =>
      request && this.#waits(request) ? { ...request, outcome } : undefined,
    );
    return settled !== undefined;
  }

  #waits({ outcome, expiresAt }: DeviceRequest): boolean {
    return outcome === undefined && expiresAt > this.parts.now();
  }
}
