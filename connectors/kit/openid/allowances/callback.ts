import type { Note } from '../../../connector.ts';
import { TENANT_PLACEHOLDER } from '../entra-tenants.ts';
import { type Allowances, applyAllowances, mendEach } from './allowance.ts';

export interface Sender {
  issuer: string;
  /** The issuer as published, when an alias has replaced it. */
  publishedIssuer?: string;
  /** It promises the `iss` parameter of RFC 9207. */
  namesItself?: boolean;
}

const TENANT_IN_PATH = /(?<=\/)[\da-f-]{36}(?=\/)/i;

/** A parameter is text, or a list if it is repeated. */
const ALLOWANCES: Allowances<Sender> = {
  /** A parameter that is given twice with one value is not ambiguous. */
  repeatedParameter: (params) =>
    mendEach(params, ['state', 'iss', 'error'], (value) =>
      Array.isArray(value) && new Set(value).size === 1 ? value[0] : value,
    ),

  /** openid-client takes these for another flow. We ask for none of them, and never read them. */
  unrequestedParameter: (params) => mendEach(params, ['id_token', 'token', 'response'], () => undefined),

  /** `issuerAlias` is what the tokens say. The callback may still name the issuer that discovery gave. */
  issuerAlias: ({ iss }, { issuer, publishedIssuer = issuer }) =>
    iss !== issuer && iss === publishedIssuer && { iss: issuer },

  /** Entra's shared endpoints publish a template, and answer in the name of one tenant. */
  tenantSender: ({ iss }, { issuer }) =>
    typeof iss === 'string' &&
    iss !== issuer &&
    iss.replace(TENANT_IN_PATH, TENANT_PLACEHOLDER) === issuer && { iss: issuer },

  /** Without a code there is nothing to misdirect, and the provider's own error says more than a missing `iss`. */
  errorWithoutIssuer: ({ iss, code }, { issuer, namesItself = false }) =>
    namesItself && iss === undefined && code === undefined && { iss: issuer },
};

export function strictCallback(received: URLSearchParams, sender: Sender, note: Note): URLSearchParams {
  const lists = new Map<string, string[]>();
  for (const [name, value] of received) {
    const list = lists.get(name);
    if (list) list.push(value);
    else lists.set(name, [value]);
  }
  const params = Object.fromEntries(
    [...lists].map(([name, list]) => [name, list.length > 1 ? list : list.join()]),
  );
  const strict = applyAllowances(ALLOWANCES, params, sender, note) as typeof params;
  return new URLSearchParams(
    Object.entries(strict).flatMap(([name, value]) =>
      [value].flat().map((text): [string, string] => [name, text]),
    ),
  );
}
