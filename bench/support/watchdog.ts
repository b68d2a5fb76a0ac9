import { Worker } from 'node:worker_threads';

// A thread of its own, because a loop on the main one would stop every timer there.
const WATCH = `
  const { writeSync } = require('node:fs');
  const { workerData: { step, cpuSeconds, wallSeconds, hint } } = require('node:worker_threads');
  const clocks = () => ({ cpu: process.cpuUsage().user / 1e6, wall: performance.now() / 1e3 });
  let [seen, since] = [-1, clocks()];
  setInterval(() => {
    const [current, now] = [Atomics.load(step, 0), clocks()];
    if (current !== seen) [seen, since] = [current, now];
    if (now.cpu - since.cpu < cpuSeconds && now.wall - since.wall < wallSeconds) return;
    writeSync(2, 'It hangs. ' + hint.replace('STEP', current) + '\\n');
    process.kill(process.pid, 'SIGKILL');
  }, 500);
`;

/**
 * Kills this process if one step takes too long, and prints `hint` with the step's number in place of STEP.
 * Gives the function that says which step begins. The limit on the clock is generous, for a busy machine.
 */
export function startWatchdog(hint: string, cpuSeconds = 10, wallSeconds = 600): (step: number) => void {
  const step = new Int32Array(new SharedArrayBuffer(4));
  new Worker(WATCH, { eval: true, execArgv: [], workerData: { step, cpuSeconds, wallSeconds, hint } });
  return (number) => void Atomics.store(step, 0, number);
}
