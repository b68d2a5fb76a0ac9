import { unescape } from 'node:querystring';
import type { Context } from 'koa';
import { MAX_PAGE_SIZE } from './discovery.ts';
import { scimFailure } from './error.ts';

const DEFAULT_PAGE_SIZE = 100;

const decoded = (raw: string): string => unescape(raw.replaceAll('+', ' '));

function rawValues(ctx: Context, name: string): string[] {
  const pairs = ctx.querystring.split('&').map((pair) => /^([^=]*)=?(.*)$/s.exec(pair) ?? []);
  return pairs.flatMap(([, key = '', raw = '']) =>
    decoded(key).toLowerCase() === name.toLowerCase() ? raw : [],
  );
}

function rawValue(ctx: Context, name: string): string | undefined {
  const [raw, other] = new Set(rawValues(ctx, name));
  if (other === undefined) return raw;
  throw scimFailure(name === 'filter' ? 'invalidFilter' : 'invalidValue', `give ${name} once`);
}

/** The names in a parameter such as `attributes`, which may be repeated. */
export function listedNames(ctx: Context, name: string): string[] {
  return rawValues(ctx, name).flatMap((raw) =>
    decoded(raw)
      .split(',')
      .flatMap((item) => item.trim() || []),
  );
}

/**
 * The filter as the standard reads it, then as its sender may have meant it: some leave the `+` of
 * `mira+ops@example.com` unescaped. That is likely in an address, and from one who writes spaces as `%20`.
 */
export function filterReadings(ctx: Context): string[] {
  const raw = rawValue(ctx, 'filter');
  if (raw === undefined) return [];
  const literal = raw
    .split('+')
    .map((piece) => unescape(piece))
    .join('\0')
    .replace(/"(?:[^"\\]|\\.)*"?/gs, (text) =>
      raw.includes('%20') || text.includes('@') ? text.replaceAll('\0', '+') : text,
    );
  return [...new Set([decoded(raw), literal.replaceAll('\0', ' ')])];
}

/** RFC 7644 section 3.4.2.4 has numbers out of range corrected rather than refused. */
export function readPaging(ctx: Context): { offset: number; limit: number } {
  const number = (name: string, fallback: number): number => {
    const text = decoded(rawValue(ctx, name) ?? '') || String(fallback);
    if (/^-?\d{1,15}$/.test(text)) return Number(text);
    throw scimFailure('invalidValue', `${name} must be a whole number`);
  };
  return {
    offset: Math.max(number('startIndex', 1), 1) - 1,
    limit: Math.min(Math.max(number('count', DEFAULT_PAGE_SIZE), 0), MAX_PAGE_SIZE),
  };
}
