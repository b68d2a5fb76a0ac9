import type { Note } from '../../../connector.ts';
import { type JsonObject, textOf, textsOf } from '../json.ts';
import { type Allowances, applyAllowances, mendEach } from './allowance.ts';

/** Stands for the access token that a reply lacks. No real one is blank once `emptyToken` has applied. */
export const NO_ACCESS_TOKEN = ' ';

const ALLOWANCES: Allowances<undefined> = {
  /** A serialiser that writes every field gives null or "" for a token that was not issued. */
  emptyToken: (reply) => mendEach(reply, ['access_token', 'refresh_token', 'id_token'], textOf),

  /** An ID token is enough to sign in. The access token serves only userinfo and Graph. */
  noAccessToken: ({ access_token, id_token }) =>
    access_token === undefined && id_token !== undefined && { access_token: NO_ACCESS_TOKEN },

  /** Some providers name no type, or one of their own. We only ever send the token as a bearer. */
  noTokenType: ({ token_type }) => textOf(token_type)?.toLowerCase() !== 'bearer' && { token_type: 'Bearer' },

  /** The granted scopes come as a list, or as null, in place of one string. */
  scopeList: (reply) =>
    mendEach(reply, ['scope'], (scope) => (typeof scope === 'string' ? scope : textsOf(scope).join(' '))),

  /** `expires_in` is null, empty or negative. A token of unknown lifetime is not kept. */
  unknownLifetime: (reply) =>
    mendEach(reply, ['expires_in'], (value) => {
      const seconds = typeof value === 'number' ? value : Number(textOf(value));
      return seconds >= 0 && seconds < Infinity ? value : undefined;
    }),
};

export const strictTokenReply = (reply: JsonObject, note: Note): JsonObject =>
  applyAllowances(ALLOWANCES, reply, undefined, note);
