import type { Command } from 'commander';
import { quote } from '../../policy/quote.ts';
import type { Config } from '../../service/config/schema.ts';
import type { Client } from '../../catalog/client-config.ts';
import { LOCAL_CONNECTOR } from '../../catalog/connector-config.ts';
import type { UserSource } from '../../directory/user.ts';

/** The command or a test case names something that is not there. */
export class UsageError extends Error {
  override readonly name = 'UsageError';
}

/** For a command's action: a bad choice is wrong usage. */
export async function asUsage(command: Command, action: () => Promise<void>): Promise<void> {
  try {
    await action();
  } catch (error) {
    if (error instanceof UsageError) command.error(`error: ${error.message}`);
    throw error;
  }
}

/** An app, and where it stands in the config. */
export type TargetApp = { path: [string, number] } & (
  { protocol: 'oidc'; app: Client } | { protocol: 'saml'; app: Config['samlApps'][number] }
);

export type TargetConnector = UserSource & { type: string };

export function appsOf(config: Config): TargetApp[] {
  return [
    ...config.staticClients.map((app, index): TargetApp => ({
      protocol: 'oidc',
      app,
      path: ['staticClients', index],
    })),
    ...config.samlApps.map((app, index): TargetApp => ({ protocol: 'saml', app, path: ['samlApps', index] })),
  ];
}

export function connectorsOf(config: Config): TargetConnector[] {
  const local = { id: LOCAL_CONNECTOR, type: LOCAL_CONNECTOR, emailDomains: [], jitProvisioning: true };
  return config.enablePasswordDB ? [...config.connectors, local] : config.connectors;
}

export function chooseApp(config: Config, id: string | undefined, prefix?: string): TargetApp {
  const apps = appsOf(config).map((target) => ({ ...target, id: target.app.id }));
  return choose('app', apps, id, prefix);
}

const MAX_LISTED = 50;

/** Without an id, the only one there is. */
export function choose<Entry extends { id: string }>(
  kind: 'app' | 'connector',
  entries: Entry[],
  id: string | undefined,
  /** What comes before the kind where it is set: a flag's dashes, or nothing in a test case. */
  prefix = '--',
): Entry {
  const [chosen, another] = entries.filter((entry) => (id ?? entry.id) === entry.id);
  if (chosen && !another) return chosen;
  const fault = id === undefined ? `say which ${kind} is meant` : `the config has no ${kind} ${quote(id)}`;
  const listed = entries.slice(0, MAX_LISTED).map((entry) => quote(entry.id));
  const ids =
    listed.join(', ') + (entries.length > MAX_LISTED ? ` and ${entries.length - MAX_LISTED} more` : '');
  throw new UsageError(`${fault}; ${ids === '' ? 'add one first' : `set ${prefix}${kind} to one of ${ids}`}`);
}
