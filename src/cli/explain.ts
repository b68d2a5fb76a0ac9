import { Command, InvalidArgumentError, Option } from 'commander';
import type { Json } from '../../connectors/services.ts';
import { quote } from '../policy/quote.ts';
import type { LoadedConfig } from '../service/config/load.ts';
import type { Step } from '../telemetry/open-trace.ts';
import { lacksAny, tryApiEntries, withApiEntries } from './policy/api-entries.ts';
import { describe, type Description } from './policy/described-user.ts';
import { explain, formatExplanation } from './policy/explanation.ts';
import { fieldLines, verdictLines } from '../telemetry/field-lines.ts';
import { DEFAULT_SCOPE } from './policy/dry-run.ts';
import { isStoreMissing } from '../store/backend.ts';
import { loadForStore, loadPolicy, withAdvice, withStore } from './store-access.ts';
import { capturedSubject, describedSubject, storedSubject } from './policy/subjects.ts';
import type { Rejection, Subject } from './policy/subjects.ts';
import { asUsage, chooseApp } from './policy/targets.ts';
import { report } from './terminal.ts';

type Claims = Record<string, Json>;

interface Options extends Pick<Description, 'id' | 'name' | 'username' | 'email' | 'mfa'> {
  app?: string;
  connector?: string;
  user?: string;
  samlResponse?: string;
  unverified?: boolean;
  group?: string[];
  claim?: Claims;
  authMethod?: string[];
  scope: string;
  json?: boolean;
}

const DESCRIBE_INSTEAD =
  'Describe the user with --group, --email and --claim instead; their "login successful" log line has the groups.';

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

/** `name=text`, or `name:=json` for a boolean, a number or a list. A repeated name makes a list. */
function collectClaim(pair: string, earlier: Claims = {}): Claims {
  const [, name, isJson, text = ''] = /^(.+?)(:)?=(.*)$/s.exec(pair) ?? [];
  if (name === undefined) throw new InvalidArgumentError('Write it as name=value.');
  let value: Json;
  try {
    value = isJson ? (JSON.parse(text) as Json) : text;
  } catch {
    throw new InvalidArgumentError('What follows := must be JSON.');
  }
  return { ...earlier, [name]: Object.hasOwn(earlier, name) ? [earlier[name] ?? null, value].flat() : value };
}

async function sourceFor(file: string, options: Options): Promise<LoadedConfig> {
  if ((options.user ?? options.samlResponse) === undefined) {
    const source = loadPolicy(file);
    return lacksAny(source, options) ? tryApiEntries(source) : source;
  }
  const source = loadForStore(file);
  const whole = withStore(source, (store) => withApiEntries(source, store));
  if (options.user !== undefined) return withAdvice(DESCRIBE_INSTEAD, whole);
  return whole.catch((error: unknown) => {
    if (isStoreMissing(error)) return source;
    throw error;
  });
}

function subjectOf(source: LoadedConfig, options: Options): Subject | Promise<Subject | Rejection> {
  const { user, samlResponse, connector } = options;
  if (user !== undefined) return storedSubject(source, user, connector);
  if (samlResponse !== undefined) return capturedSubject(source, samlResponse, connector);
  return describedSubject(source, connector);
}

function responseLines(steps: Step[] = []): string[] {
  const lines = steps.flatMap(({ step, fields }) => [`  ${step}`, ...fieldLines(fields, '    ')]);
  return lines.length > 0 ? ['', 'Response', ...lines] : [];
}

function reportRejection(options: Options, { connector, failure, steps }: Rejection): Promise<void> {
  const { code: cause, message, fields } = failure;
  process.exitCode = 1;
  return report(options, { allowed: false, cause, message, connector: connector.id, fields, steps }, () => [
    ...verdictLines(`REFUSED by connector ${quote(connector.id)} (${cause})`, message),
    ...fieldLines(fields, '  '),
    ...responseLines(steps),
  ]);
}

async function run(file: string, options: Options): Promise<void> {
  const source = await sourceFor(file, options);
  const target = chooseApp(source.config, options.app);
  const subject = await subjectOf(source, options);
  if ('failure' in subject) return reportRejection(options, subject);

  const { caveats, steps } = subject;
  const applicant = describe(subject.applicant, subject.connector, {
    ...options,
    emailVerified: options.unverified ? false : undefined,
    groups: options.group,
    upstream: options.claim,
    authMethods: options.authMethod,
  });
  const explanation = explain(source, target, applicant, options.scope);
  if (explanation.cause === 'mfa_required')
    caveats.push('Add --mfa to see the result after a second factor.');
  if (options.claim && !explanation.allowed && explanation.user.groups.length === 0)
    caveats.push("The connector's mapping is not applied to --claim; give each group with --group.");
  if (!explanation.allowed) process.exitCode = 1;
  await report(options, { ...explanation, caveats, steps }, () => [
    ...formatExplanation(explanation),
    ...responseLines(steps),
    ...(caveats.length > 0 ? ['', ...caveats] : []),
  ]);
}

export function command(): Command {
  return new Command('explain')
    .description('Show the decision for a user at an app, rule by rule; exits 1 if refused. Issues nothing')
    .argument('<config>', 'the config file')
    .option('--app <id>', 'the client or SAML app, if there are several')
    .option('--connector <id>', 'the connector, if there are several')
    .option('--scope <scopes>', 'what an OIDC client asks for', DEFAULT_SCOPE)
    .option('--json', 'print JSON')
    .optionsGroup('Start from:')
    .addOption(
      new Option('--user <user>', 'a stored user, by upstream id, sub or email').conflicts('samlResponse'),
    )
    .option('--saml-response <file>', 'a captured SAML response: XML, base64 or the posted form')
    .optionsGroup('Describe the user, or add to the one above:')
    .option('--group <name>', 'a group; repeat it for more', collect)
    .option(
      '--claim <name=value>',
      'a claim or attribute; repeat it for more; name:=true for JSON',
      collectClaim,
    )
    .option('--email <address>', 'the address, which counts as verified')
    .option('--unverified', 'the upstream does not vouch for the email')
    .option('--id <id>', 'the upstream id')
    .option('--name <name>', 'the full name')
    .option('--username <name>', 'the preferred username')
    .option('--auth-method <value>', 'an amr, acr or AuthnContextClassRef value; repeat it for more', collect)
    .option('--mfa', "the user passed one of Narthex's own second factors")
    .action((file: string, options: Options, self: Command) => asUsage(self, () => run(file, options)));
}
