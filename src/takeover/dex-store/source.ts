import { Failure } from '../../../connectors/failure.ts';

export type Kind =
  'keys' | 'refreshToken' | 'offlineSession' | 'client' | 'password' | 'connector' | 'userIdentity';

/** One of Dex's stores. It only reads. Records come unchecked, with the field names that Kubernetes has. */
export interface DexSource {
  /** For messages. */
  readonly place: string;
  /** Whether Dex has a schema here. Throws `unreadable` for one that we do not know. */
  inspect(): Promise<boolean>;
  /** `key` is an id or an email, or for an offline session the user's id and the connector's. */
  get(kind: Kind, ...key: string[]): Promise<unknown>;
  all(kind: Kind): AsyncIterable<unknown>;
  close(): Promise<void>;
}

export const unreadable = (place: string, why: string): Failure =>
  new Failure(
    'unavailable',
    'dex_store_unreadable',
    `Dex's records in ${place} cannot be taken over: ${why}`,
  );
