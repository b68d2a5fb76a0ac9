import { setFlagsFromString } from 'node:v8';

/** V8 takes the machine's memory for its own, and lets the heap reach four times what is live. */
export function limitHeapGrowth(): void {
  setFlagsFromString('--heap-growing-percent=40');
}
