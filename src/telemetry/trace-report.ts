import type { Json } from '../../connectors/services.ts';
import { quoted } from './quoted.ts';
import type { Step } from './open-trace.ts';
import type { Trace } from './trace.ts';
import { fieldLines, labelledLines, valueLines, verdictLines } from './field-lines.ts';

/** Words a trace: the outcome and its cause first, then every step. Pure. */
export function traceReport(trace: Trace): string[] {
  const { reference, outcome, appId, connectorId, userId, steps, endedAt } = trace;
  const failure = outcome === 'failure' ? steps.findLast(({ step }) => step === 'failed') : undefined;
  const { cause, detail, ...evidence } = failure?.fields ?? {};
  const verdict = failure ? verdictLines(`FAILED (${plain(cause)})`, plain(detail)) : [outcome.toUpperCase()];
  const began = steps[0]?.at ?? endedAt;
  return [
    ...verdict,
    '',
    `Reference ${reference}, at ${new Date(endedAt).toISOString().replace(/\.\d+/, '')}`,
    ...fieldLines({ app: appId, connector: connectorId, user: userId, ...evidence }, '  '),
    '',
    'Steps',
    ...steps.flatMap((step) => stepLines(step === failure ? { ...step, fields: { cause } } : step, began)),
  ];
}

function stepLines({ at, step, fields }: Step, began: number): string[] {
  const elapsed = `+${((at - began) / 1000).toFixed(2)}s`;
  const entries = Object.entries(fields).map(([name, value = null]): [string, string[]] => [
    name,
    name === 'rules' ? [value].flat().map(plain) : valueLines(value),
  ]);
  return [`${elapsed.padStart(8)}  ${step}`, ...labelledLines(entries, ' '.repeat(12))];
}

/** For our own sentences, in which users' text is already quoted. */
const plain = (value: Json | undefined): string =>
  typeof value === 'string' ? value : quoted(value ?? null);
