import { expect, test } from 'vitest';
import { MemoryStore } from '../../src/store/memory/memory-store.ts';
import { Traces } from '../../src/telemetry/trace.ts';

test('a flood of failures leaves about 2,000 traces, the newest, and pushes out no success', async () => {
  let now = Date.now();
  const traces = new Traces(new MemoryStore(), () => now++);
  await traces.save({ reference: 'success', steps: [] }, 'success', 'one');
  for (let index = 0; index < 3000; index++)
    await traces.save({ reference: `${index}`, steps: [] }, 'failure', 'one');

  const kept = [];
  for await (const { reference } of traces.all()) kept.push(reference);
  expect(kept.length).toBeLessThanOrEqual(2101);
  expect(kept).toEqual(expect.arrayContaining(['success', '1000', '2999']));
  expect(kept).not.toContain('0');
});
