export const seconds = (ms: number): number => Math.floor(ms / 1000);
