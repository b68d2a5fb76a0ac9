/** The costs that Dex accepts. Each step doubles the work. */
export const MIN_COST = 10;
export const MAX_COST = 16;

const BCRYPT = /^\$2[abxy]?\$(\d\d\$[./A-Za-z0-9]{53})$/;

/**
 * Reads a hash given as text or as base64 of it. Like Go, this takes every variant for the same algorithm:
 * the library would refuse the `$2y$` that htpasswd writes.
 */
function canonical(source: string): string | undefined {
  const forms = [source, Buffer.from(source, 'base64').toString()];
  const rest = forms.map((form) => BCRYPT.exec(form.trim())?.[1]).find(Boolean);
  return rest && `$2b$${rest}`;
}

/** For a hash that `hashProblem` let pass. */
export const usableHash = (source: string): string => canonical(source) ?? '';

export const costOf = (source: string): number => Number(usableHash(source).slice(4, 6));

export function hashProblem(source: string): string | undefined {
  const fix = 'make one with "narthex users hash-password"';
  if (!canonical(source)) return `this is not a bcrypt hash; ${fix}`;
  const cost = costOf(source);
  if (cost >= MIN_COST && cost <= MAX_COST) return undefined;
  return `this hash has cost ${cost}, outside ${MIN_COST} to ${MAX_COST}; ${fix}`;
}
