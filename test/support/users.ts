import { CommanderError } from 'commander';
import { vi } from 'vitest';
import { errorLines } from '../../src/cli/errors.ts';
import { printErrorLines } from '../../src/cli/terminal.ts';
import { TestApp } from './app.ts';
import { startBroker } from './broker.ts';
import { Browser } from './browser.ts';
import { startOidcIdp } from './oidc-idp.ts';

export const OFFLINE = 'openid profile email groups offline_access';

export const onDisk = (folder) => ({ type: 'sqlite3', config: { file: `${folder}/narthex.db` } });

let people = 0;

/** The claims of someone who has never signed in. */
export function newcomer(claims = {}) {
  const name = `person${++people}`;
  return { sub: `${name}-id`, email: `${name}@example.com`, email_verified: true, ...claims };
}

/** A broker whose connector `corp` is an OIDC IdP. `configure` also gets `connector(entry)`, to make others like it. */
export async function startWithIdp(configure) {
  const idp = await startOidcIdp();
  const keysOf = (change) => (place) => {
    const connector = (entry) => idp.connector(place.callback, entry);
    return { connectors: [connector()], ...change({ ...place, connector }) };
  };
  const broker = await startBroker(keysOf(configure));
  return {
    ...broker,
    idp,
    reload: (change = configure) => broker.reload(keysOf(change)),
    /** `cause` and `detail` are from the log line, if the login was refused. */
    async signIn(user, { app = 'app', via = 'corp', browser = new Browser(), ...params } = {}) {
      idp.user = user;
      const client = new TestApp(broker.issuer, app);
      const result = await client.signIn({ connector_id: via, ...params }, browser);
      const { cause, detail, reference } = broker.failureOf(result.page) ?? {};
      const refresh = async () => {
        const reply = await client.refresh(result.tokens.refresh_token);
        if (reply.status === 200) result.tokens = reply.body;
        return reply;
      };
      return { ...result, cause, detail, reference, refresh, outcome: result.claims ? 'admitted' : cause };
    },
  };
}

// Each run pipes to stdout anew, which one command in a process of its own never does.
process.stdout.setMaxListeners(0);

const overrideExit = (command) => command.exitOverride().commands.forEach(overrideExit);

/** Runs a command as `main.ts` does but in this process, which is ten times as quick. */
export async function run(name, ...args) {
  const command = (await import(`../../src/cli/${name}.ts`)).command();
  overrideExit(command);
  const output = { stdout: '', stderr: '' };
  const spies = ['stdout', 'stderr'].map((stream) =>
    vi.spyOn(process[stream], 'write').mockImplementation((text) => {
      output[stream] += String(text);
      return true;
    }),
  );
  let code;
  try {
    await command.parseAsync(args, { from: 'user' });
    code = process.exitCode ?? 0;
  } catch (error) {
    code = error instanceof CommanderError ? 2 : 1;
    if (code === 1) printErrorLines(errorLines(error));
  } finally {
    process.exitCode = undefined;
    for (const spy of spies) spy.mockRestore();
  }
  return {
    ...output,
    code,
    json: args.includes('--json') && output.stdout ? JSON.parse(output.stdout) : undefined,
  };
}
