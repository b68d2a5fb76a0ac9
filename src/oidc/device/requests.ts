import { Failure } from '../../../connectors/failure.ts';
import type { Clock } from '../../../connectors/services.ts';
import { cheapCounters } from '../../store/frugal.ts';
import type { Store } from '../../store/store.ts';
import { REPEAT_WINDOW_MS } from '../../login/pending-login.ts';
import { hashSecret } from '../../store/secrets.ts';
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

export const POLL_SECONDS = 5;
/** A second less than the interval, so that jitter earns no `slow_down`. */
const POLL_WINDOW_MS = (POLL_SECONDS - 1) * 1000;

const USER_CODE_LENGTH = 8;
const MAX_DEVICE_REQUESTS = 20_000;

/** A device that polls a little late is still told `expired_token`. */
const REMEMBERED_MS = 10 * 60_000;

/** Case, dashes and spaces are as people type them. */
export const keyOf = (userCode: string): string => hashSecret(userCode.toUpperCase().replace(/[^A-Z]/g, ''));

const rowOf = (deviceCode: string): string => keyOf(deviceCode.slice(0, USER_CODE_LENGTH));

/** Devices that wait for a person. A device code begins with its user code, so one row serves both. */
export class DeviceRequests {
  readonly #table: Table<DeviceRequest>;

  constructor(private readonly parts: { lifetimeMs: number; store: Store; now: Clock }) {
    this.#table = new Table(parts.store, 'device-requests', {
      expiresAt: (request) => request.expiresAt + REMEMBERED_MS,
      capacity: { rows: MAX_DEVICE_REQUESTS, sourceOf: (request) => request.source },
    });
  }

  async create(
    deviceCode: string,
    wanted: Omit<DeviceRequest, 'deviceCodeHash' | 'expiresAt'>,
  ): Promise<void> {
    const { lifetimeMs, now } = this.parts;
    const request = { ...wanted, deviceCodeHash: hashSecret(deviceCode), expiresAt: now() + lifetimeMs };
    if (!(await this.#table.create(rowOf(deviceCode), request))) {
      throw new Failure('unavailable', 'user_code_taken', 'by chance, another device has the same user code');
    }
  }

  async ofDeviceCode(deviceCode: string): Promise<Stored<DeviceRequest> | undefined> {
    const row = await this.#table.find(rowOf(deviceCode));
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

  /** Counts a poll. */
  async isPolledTooOften(key: string): Promise<boolean> {
    const counters = cheapCounters(this.parts.store);
    return (await counters.increment(`device-polls:${key}`, 1, POLL_WINDOW_MS)).count > 1;
  }

  hasExpired({ expiresAt }: DeviceRequest): boolean {
    return expiresAt <= this.parts.now();
  }

  #waits(request: DeviceRequest): boolean {
    return request.outcome === undefined && !this.hasExpired(request);
  }
}
