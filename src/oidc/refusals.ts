import { Failure } from '../../connectors/failure.ts';
import type { Finality } from '../../connectors/failure.ts';
import { HttpFailure, oauthFailure } from '../web/http-failure.ts';
import type { Params } from './provider/request.ts';

/** The client hears only `invalid_grant`; the log has the cause. */
export const invalidGrant = (cause: string, detail: string, finality: Finality = 'lapse'): Failure =>
  new Failure('refused', cause, detail, { finality });

export function required(params: Params, name: string): string {
  const value = params[name];
  if (value === undefined) throw oauthFailure('invalid_request', `The parameter ${name} is missing.`);
  return value;
}

/** For grants that are a login of their own, where Dex answers a refusal with `access_denied`. */
export async function denyingAccess<Result>(status: number, steps: () => Promise<Result>): Promise<Result> {
  try {
    return await steps();
  } catch (error) {
    if (!(error instanceof Failure) || error.kind !== 'refused') throw error;
    const details = { error: 'access_denied', advice: 'Access is denied.', fields: error.fields };
    throw new HttpFailure(status, error.code, error.message, details);
  }
}
