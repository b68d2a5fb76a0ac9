import { Command, Option } from 'commander';
import { Directory } from '../directory/directory.ts';
import { Roster } from '../directory/roster.ts';
import { withApiEntries } from './policy/api-entries.ts';
import { fieldLines } from '../telemetry/field-lines.ts';
import { withMinimalBroker } from './minimal-broker.ts';
import { loadForStore, withAdvice, USERS_IN_THE_LOG, withStore } from './store-access.ts';
import { asUsage, choose, connectorsOf } from './policy/targets.ts';
import { printLines, report } from './terminal.ts';
import { ACTIONS, add, type ActionResult, type NewUser } from './users/actions.ts';
import type { UserAdmin } from './users/actions.ts';
import { findUser } from './users/find.ts';
import { readPassword } from './users/read-password.ts';
import { detailsOf, listLines } from './users/reports.ts';

interface Options {
  connector?: string;
  json?: boolean;
}

function subcommand(parent: Command, name: string, description: string): Command {
  return parent
    .command(name)
    .description(description)
    .argument('<config>', 'the config file')
    .option('--connector <id>', "the user's connector")
    .option('--json', 'print JSON');
}

const USER = ['<user>', 'an upstream id, a sub or an email'] as const;

async function list(file: string, options: Options): Promise<void> {
  const source = loadForStore(file);
  const work = withStore(source, async (store) => {
    const entries = [];
    const roster = new Roster(new Directory(store, Date.now));
    for await (const { entry } of roster.all(options.connector)) entries.push(entry);
    // A connector that has left the config may still have users. One with neither is a slip.
    if (entries.length === 0 && options.connector !== undefined) {
      choose('connector', connectorsOf((await withApiEntries(source, store)).config), options.connector);
    }
    return entries;
  });
  const users = await withAdvice(USERS_IN_THE_LOG, work);
  await report(options, { users }, () => listLines(users));
}

async function show(file: string, text: string, options: Options): Promise<void> {
  const source = loadForStore(file);
  const work = withStore(source, (store) => findUser(source.config, store, text, options.connector));
  const details = detailsOf(await withAdvice(USERS_IN_THE_LOG, work));
  await report(options, details, () => fieldLines(details, ''));
}

/** Changes need the broker, which tells the person's apps of a sign-out. */
async function change(
  file: string,
  options: Options,
  act: (admin: UserAdmin) => Promise<ActionResult>,
): Promise<void> {
  const source = loadForStore(file);
  const work = withMinimalBroker(source, {}, ({ catalog, directory, signOut }, store) =>
    act({ config: source.config, catalog, directory, signOut, store }),
  );
  const { message, ...done } = await withAdvice(USERS_IN_THE_LOG, work);
  await report(options, done, () => [message]);
}

export function command(): Command {
  const users = new Command('users').description('List, add, disable and sign out users');
  subcommand(users, 'list', 'List everyone who has signed in or is provisioned').action(
    (file: string, options: Options, self: Command) => asUsage(self, () => list(file, options)),
  );
  subcommand(users, 'show', 'Show what is stored about a user')
    .argument(...USER)
    .action((file: string, text: string, options: Options, self: Command) =>
      asUsage(self, () => show(file, text, options)),
    );
  subcommand(users, 'add', 'Provision someone before their first login')
    .addOption(new Option('--id <id>', 'their upstream id').conflicts('email'))
    .option('--email <address>', 'or an address that the connector vouches for')
    .option('--disabled', 'keep them out from the start')
    .action((file: string, options: Options & NewUser, self: Command) =>
      asUsage(self, () => change(file, options, (admin) => add(admin, options))),
    );
  for (const [name, { description, act }] of Object.entries(ACTIONS)) {
    subcommand(users, name, description)
      .argument(...USER)
      .action((file: string, text: string, options: Options, self: Command) =>
        asUsage(self, () =>
          change(file, options, async (admin) =>
            act(admin, await findUser(admin.config, admin.store, text, options.connector)),
          ),
        ),
      );
  }
  users
    .command('hash-password')
    .description('Ask for a password, or read it from a pipe, and print its hash for staticPasswords')
    .action(async () => {
      const { hashPassword } = await import('../accounts/hash-password.ts');
      await printLines([await hashPassword(await readPassword())]);
    });
  return users;
}
