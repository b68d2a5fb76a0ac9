import { messageOf } from '../../../connectors/failure.ts';
import type { Backend } from '../backend.ts';
import type { StorageConfig } from '../config.ts';
import { EncryptedStore } from '../encryption/encrypted-store.ts';
import { KeyChange } from '../encryption/key-change.ts';
import { Keyring } from '../encryption/keyring.ts';
import { openBackend, type OpenOptions } from '../open.ts';
import { requireWhole } from '../status.ts';
import type { Row, WriteOptions } from '../store.ts';
import type { Claim } from './claim.ts';

export interface Side {
  backend: Backend;
  keyring: Keyring;
  keyChange: KeyChange;
}

/** Opens a store for as long as `use` runs. The source must exist, be whole, and have its keys given. */
export async function withSide<Result>(
  name: 'source' | 'target',
  storage: StorageConfig,
  { log, env }: OpenOptions,
  use: (side: Side) => Promise<Result>,
): Promise<Result> {
  const blame = (error: unknown): never => {
    throw new Error(`the ${name}: ${messageOf(error)}`, { cause: error });
  };
  const backend = await openBackend(storage, { log, env, mustExist: name === 'source' }).catch(blame);
  try {
    const keyring = new Keyring(storage.encryptionKey, storage.previousEncryptionKeys);
    const keyChange = new KeyChange(backend, keyring, log);
    if (name === 'source') {
      await requireWhole(backend).catch(blame);
      await keyChange.follow().catch(blame);
    }
    return await use({ backend, keyring, keyChange });
  } finally {
    await Promise.allSettled([backend.close()]);
  }
}

/** A target that takes writes only while the claim on it holds. */
export class ClaimedStore extends EncryptedStore {
  constructor(
    { backend, keyring, keyChange }: Side,
    private readonly claim: Claim,
  ) {
    super(backend, keyring, keyChange);
  }

  override async put(
    collection: string,
    key: string,
    value: string,
    options?: WriteOptions,
  ): Promise<string | undefined> {
    await this.claim.hold();
    return super.put(collection, key, value, options);
  }

  override async take(collection: string, key: string, ifVersion?: string): Promise<Row | undefined> {
    await this.claim.hold();
    return super.take(collection, key, ifVersion);
  }
}
