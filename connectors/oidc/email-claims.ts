import { claimAt, scalarOf } from '../kit/openid/claim-values.ts';
import type { JsonObject } from '../kit/openid/json.ts';
import type { Json } from '../services.ts';
import type { OidcConfig } from './schema.ts';

/** Undefined when the provider does not say. */
export function flagOf(value: Json | undefined): 'yes' | 'no' | 'unclear' | undefined {
  const only = Array.isArray(value) && value.length === 1 ? value[0] : value;
  if (only === undefined || only === null || only === '') return undefined;
  const word = typeof only === 'boolean' ? String(only) : scalarOf(only)?.trim().toLowerCase();
  if (word === 'true' || word === '1') return 'yes';
  return word === 'false' || word === '0' ? 'no' : 'unclear';
}

/** The address that `email_verified` speaks of in these claims. */
function flaggedAddress({ claimMapping }: OidcConfig, claims: JsonObject): string | undefined {
  const mapped = claimMapping.email ? claimAt(claims, claimMapping.email) : undefined;
  return (scalarOf(claims.email) ?? scalarOf(mapped))?.toLowerCase();
}

/** What `email_verified` says of this address, which may have come from another claim than `email`. */
export function verifiedIn(
  config: OidcConfig,
  claims: JsonObject,
  email: string | undefined,
): boolean | undefined {
  const flag = flagOf(claims.email_verified);
  // A yes holds for its own address alone. A no still warns of the others.
  if (flag === 'no') return false;
  if (flag === 'yes' && flaggedAddress(config, claims) === email?.toLowerCase()) return true;
  return (flag !== 'unclear' && config.insecureSkipEmailVerified) || undefined;
}

/** Lays one source of claims over another. `email_verified` travels with the address that it came with. */
export function overlay(config: OidcConfig, under: JsonObject, over: JsonObject): JsonObject {
  const given = Object.entries(over).filter(([, value]) => value !== null && value !== '');
  const { email_verified: _flag, ...merged }: JsonObject = { ...under, ...Object.fromEntries(given) };
  const address = flaggedAddress(config, merged);
  const flagged = [over, under].filter((claims) => flagOf(claims.email_verified) !== undefined);
  const source =
    flagged.find((claims) => flaggedAddress(config, claims) === address) ??
    flagged.find((claims) => !flaggedAddress(config, claims) && flagOf(claims.email_verified) !== 'yes');
  return source ? { ...merged, email_verified: source.email_verified ?? null } : merged;
}
