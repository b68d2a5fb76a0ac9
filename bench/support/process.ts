import { readdirSync, readFileSync } from 'node:fs';

// Linux fixes this for user space.
const MS_PER_TICK = 10;

function read(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** The fields of /proc/PID/stat that follow the name. */
const statOf = (pid: number): number[] =>
  (read(`/proc/${pid}/stat`).split(') ').at(-1) ?? '').split(' ').map(Number);

/** A process and its descendants, since a command may be a wrapper. */
export function familyOf(pid: number): number[] {
  const all = readdirSync('/proc').map(Number).filter(Boolean);
  const parents = new Map(all.map((other) => [other, statOf(other)[1]]));
  const family = [pid];
  for (const member of family) family.push(...all.filter((other) => parents.get(other) === member));
  return family;
}

/** User and system time of all threads. */
export const cpuMs = (pids: number[]): number =>
  pids.map(statOf).reduce((sum, stat) => sum + ((stat[11] ?? 0) + (stat[12] ?? 0)) * MS_PER_TICK, 0);

export const endedChildrenCpuMs = (pid: number): number =>
  statOf(pid)
    .slice(13, 15)
    .reduce((sum, ticks) => sum + ticks * MS_PER_TICK, 0);

/** Resident memory now (`VmRSS`) or at its highest (`VmHWM`). */
export const megabytes = (pids: number[], field: 'VmRSS' | 'VmHWM'): number =>
  pids.reduce((sum, pid) => {
    const kibibytes = new RegExp(`${field}:\\s*(\\d+)`).exec(read(`/proc/${pid}/status`))?.[1];
    return sum + (Number(kibibytes ?? 0) * 1024) / 1e6;
  }, 0);
