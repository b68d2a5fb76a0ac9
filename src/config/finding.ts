export type Path = readonly PropertyKey[];

export interface Position {
  line: number;
  column: number;
}

/** Something wrong with a config. */
export interface Finding extends Position {
  file: string;
  severity: 'error' | 'warning';
  /** "what is wrong; how to fix it" */
  message: string;
  /** Such as `connectors[0].config.issuer`. Empty for the file as a whole. */
  key: string;
}

/** `serve` stops at an error and `check` fails. A slip fails `check` too, while `serve` only warns of it. */
export type Level = 'error' | 'slip' | 'warning';

/** A finding before it has a line. Without `offset`, it is placed by its path. */
export interface Problem {
  level: Level;
  path: Path;
  message: string;
  offset?: number;
}

export const error = (path: Path, message: string): Problem => ({ level: 'error', path, message });
export const slip = (path: Path, message: string): Problem => ({ level: 'slip', path, message });
export const warning = (path: Path, message: string): Problem => ({ level: 'warning', path, message });

/** For a mistake that belongs to no key. */
export const errorAt = (offset: number, message: string): Problem => ({ ...error([], message), offset });

/** Whether the value at a path, or one that holds it, has been reported as unusable. */
export type HasFailed = (path: Path) => boolean;

export function keyOf(path: Path): string {
  const steps = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`));
  return steps.join('').replace(/^\./, '');
}

/** A path with its list positions left out, such as `connectors[].config`. */
export const patternOf = (path: Path): string => keyOf(path).replace(/\[\d+\]/g, '[]');

/** What a message calls the value at a path. */
export function nameOf(path: Path): string {
  const last = path.at(-1);
  if (last === undefined) return 'the file';
  return typeof last === 'number' ? `an entry of ${nameOf(path.slice(0, -1))}` : String(last);
}

export const isError = ({ severity }: Finding): boolean => severity === 'error';

export function formatFinding({ file, line, column, severity, message }: Finding): string {
  return `${file}:${line}:${column}: ${severity === 'warning' ? 'warning: ' : ''}${message}`;
}

export class ConfigError extends Error {
  override readonly name = 'ConfigError';

  constructor(
    readonly findings: Finding[],
    /** Those that were asked for. A change to one may mend the config. */
    readonly files: string[] = [],
  ) {
    super(findings.map(formatFinding).join('\n'));
  }
}
