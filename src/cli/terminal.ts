import { pipeline } from 'node:stream/promises';
import { visible } from '../telemetry/quoted.ts';

const MAX_COLUMN_WIDTH = 48;
const CHUNK_LENGTH = 64 * 1024;

/** With `printLines`, the only way from a command to the terminal. */
export function printErrorLines(lines: Iterable<string>): void {
  for (const line of lines) process.stderr.write(`${visible(line)}\n`);
}

/** Writes at the reader's pace, and stops quietly when the reader (`head`, say) has had enough. */
export async function printLines(lines: Iterable<string>): Promise<void> {
  function* chunks(): Generator<string> {
    let chunk = '';
    for (const line of lines) {
      chunk += `${visible(line)}\n`;
      if (chunk.length < CHUNK_LENGTH) continue;
      yield chunk;
      chunk = '';
    }
    yield chunk;
  }
  try {
    await pipeline(chunks, process.stdout, { end: false });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EPIPE') throw error;
  }
}

export const jsonLines = (value: unknown): string[] => JSON.stringify(value, null, 2).split('\n');

/** Prints a report as JSON or as text. */
export function report(options: { json?: boolean }, value: unknown, text: () => string[]): Promise<void> {
  return printLines(options.json ? jsonLines(value) : text());
}

export function tableLines(rows: string[][]): string[] {
  const cells = rows.map((row) => row.map(visible));
  const widths = (cells[0] ?? []).map((_, column) =>
    cells.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
  );
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(Math.min(widths[column] ?? 0, MAX_COLUMN_WIDTH)))
      .join('  ')
      .trimEnd(),
  );
}

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;
