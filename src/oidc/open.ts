import { KeyRing } from './keys/key-ring.ts';
import type { Oidc, OidcParts } from './assemble.ts';

/** Everything that OIDC clients talk to. On a first start, it makes the signing key. */
export async function openOidc(parts: OidcParts): Promise<Oidc> {
  const { config, store, predecessor, log, now } = parts;
  const keys = new KeyRing({ config, store, predecessor, log, now });
  // The two slowest steps of a first start: one thread makes the key while this one loads oidc-provider.
  const [{ assemble }] = await Promise.all([import('./assemble.ts'), keys.signingKey()]);
  return assemble(parts, keys);
}
