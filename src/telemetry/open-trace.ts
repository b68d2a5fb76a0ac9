import { randomInt } from 'node:crypto';
import type { Note } from '../../connectors/connector.ts';
import type { Fields, Json } from '../../connectors/services.ts';

export interface Step {
  at: number;
  step: string;
  fields: Fields;
}

/** One login or request so far, under the reference that its error page would show. */
export interface OpenTrace {
  reference: string;
  appId?: string;
  connectorId?: string;
  userId?: string;
  steps: Step[];
}

// No vowels or look-alikes: people read references aloud.
const ALPHABET = 'BCDFGHJKMNPQRSTVWXZ23456789';
const MAX_STEPS = 40;
const MAX_TEXT = 500;
const MAX_STEP_SIZE = 6000;

export function startTrace(): OpenTrace {
  const half = (): string => Array.from({ length: 5 }, () => ALPHABET[randomInt(ALPHABET.length)]).join('');
  return { reference: `${half()}-${half()}`, steps: [] };
}

/** Cuts each field to a bounded size, and says where it did. */
export function shortened(fields: Fields): Fields {
  let room = 0;
  const cut = (value: Json): Json => {
    room -= 4;
    if (typeof value === 'string') {
      room -= Math.min(value.length, MAX_TEXT);
      return value.length > MAX_TEXT ? `${value.slice(0, MAX_TEXT)}… (${value.length} characters)` : value;
    }
    if (value === null || typeof value !== 'object') return value;
    const entries = Object.entries(value);
    const kept: [string, Json][] = [];
    for (const [key, item] of entries) {
      if (room <= 0) break;
      room -= key.length;
      kept.push([key.slice(0, MAX_TEXT), cut(item ?? null)]);
    }
    if (kept.length < entries.length) kept.push(['…', `… and ${entries.length - kept.length} more`]);
    return Array.isArray(value) ? kept.map(([, item]) => item) : Object.fromEntries(kept);
  };
  const present = Object.entries(fields).filter((entry): entry is [string, Json] => entry[1] !== undefined);
  return Object.fromEntries(
    present.map(([key, value]) => {
      room = MAX_STEP_SIZE / Math.min(present.length, 3);
      return [key, cut(value)];
    }),
  );
}

export function noteTaker(trace: OpenTrace, now: () => number): Note {
  return (step, fields = {}) => {
    // The last steps explain the outcome, so those in the middle give way.
    if (trace.steps.length >= MAX_STEPS) trace.steps.splice(1, 1);
    trace.steps.push({ at: now(), step, fields: shortened(fields) });
  };
}
