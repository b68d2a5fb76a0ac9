import { addressToBind } from '../../grpc/exposure.ts';
import type { Config } from './schema.ts';

const differs = (a: unknown, b: unknown): boolean => JSON.stringify(a) !== JSON.stringify(b);

const ENTRY_LISTS = ['staticClients', 'connectors', 'samlApps'] as const;

/** The store and the sockets stay open across a reload. */
const FIXED_AT_START: Record<string, (config: Config) => unknown> = {
  storage: (config) => config.storage,
  'web.http': (config) => config.web.http,
  'web.https': (config) => config.web.https,
  'telemetry.http': (config) => config.telemetry.http,
  'grpc.addr': (config) => addressToBind(config.grpc),
  'grpc.reflection': (config) => config.grpc.reflection,
};

export function keysNeedingRestart(atStart: Config, next: Config): string[] {
  return Object.entries(FIXED_AT_START)
    .filter(([, read]) => differs(read(atStart), read(next)))
    .map(([key]) => key);
}

function changedKeys(before: object, after: object): string[] {
  const [old, next] = [new Map(Object.entries(before)), new Map(Object.entries(after))];
  return [...new Set([...old.keys(), ...next.keys()])].filter((key) => differs(old.get(key), next.get(key)));
}

function* entryChanges(list: string, before: { id: string }[], after: { id: string }[]): Generator<string> {
  const old = new Map(before.map((entry) => [entry.id, entry]));
  for (const entry of after) {
    const previous = old.get(entry.id);
    old.delete(entry.id);
    if (!previous) yield `${list} ${entry.id} added`;
    else if (differs(previous, entry))
      yield `${list} ${entry.id} changed (${changedKeys(previous, entry).join(', ')})`;
  }
  for (const id of old.keys()) yield `${list} ${id} removed`;
}

/** Names keys and never values, which may be secrets. */
export function describeChanges(before: Config, after: Config): string[] {
  return changedKeys(before, after).flatMap((key) => {
    const list = ENTRY_LISTS.find((name) => name === key);
    return list ? [...entryChanges(list, before[list], after[list])] : [`${key} changed`];
  });
}
