import { pino } from 'pino';
import type { Logger as Pino } from 'pino';
import type { Fields, Json, Logger } from '../../connectors/services.ts';
import type { LoggerConfig } from './config.ts';
import { quoted, visible } from './quoted.ts';

export interface LogOutput {
  write(line: string): unknown;
}

const word = (value: Json): string =>
  typeof value === 'string' && /^[\w.:/@+-]+$/.test(value) ? value : quoted(value);

/** Dex's `key=value` lines, but a list keeps its quotes, so that names with spaces can be told apart. */
function asText(jsonLine: string): string {
  const { time, level, msg, ...fields } = JSON.parse(jsonLine) as Record<string, Json>;
  const pairs = Object.entries({ time, level, msg, ...fields }).map(
    ([key, value = null]) => `${word(key)}=${word(value)}`,
  );
  return pairs.join(' ');
}

function open(config: LoggerConfig, output: LogOutput): Pino {
  const excluded = new Set(config.excludeFields);
  return pino(
    {
      level: config.level,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: {
        level: (label) => ({ level: label.toUpperCase() }),
        log: (fields) =>
          excluded.size > 0
            ? Object.fromEntries(Object.entries(fields).filter(([key]) => !excluded.has(key)))
            : fields,
      },
    },
    {
      write: (line) =>
        void output.write(`${config.format === 'text' ? asText(line) : visible(line.trimEnd())}\n`),
    },
  );
}

function wrap(target: () => Pino, bound: Fields): Logger {
  const at =
    (level: 'debug' | 'info' | 'warn' | 'error') =>
    (message: string, fields?: Fields): void => {
      if (target().isLevelEnabled(level)) target()[level]({ ...bound, ...fields }, message);
    };
  return {
    debug: at('debug'),
    info: at('info'),
    warn: at('warn'),
    error: at('error'),
    child: (fields) => wrap(target, { ...bound, ...fields }),
  };
}

export interface ReloadableLogger extends Logger {
  /** Also applies to children made earlier. */
  configure(config: LoggerConfig): void;
}

export function createLogger(config: LoggerConfig, output: LogOutput): ReloadableLogger {
  let target = open(config, output);
  return {
    ...wrap(() => target, {}),
    configure(next) {
      target = open(next, output);
    },
  };
}

/** A command logs only what is amiss, as text, and leaves out the same fields as the server. */
export const commandLog = ({ excludeFields }: Pick<LoggerConfig, 'excludeFields'>): Logger =>
  createLogger({ level: 'warn', format: 'text', excludeFields }, process.stderr);
