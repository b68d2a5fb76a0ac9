import { HttpFailure } from '../web/http-failure.ts';

type ScimType =
  'invalidFilter' | 'invalidPath' | 'invalidSyntax' | 'invalidValue' | 'noTarget' | 'uniqueness';

/** The IdP shows `detail` to its administrator, so it says what to correct. */
export function scimFailure(scimType: ScimType, detail: string): HttpFailure {
  const status = scimType === 'uniqueness' ? 409 : 400;
  return new HttpFailure(status, 'scim_bad_request', detail, { advice: detail, error: scimType });
}

/** Routine, because IdPs test a connection by asking for what is not there. */
export function notFound(what: string): HttpFailure {
  const detail = `there is no such ${what}`;
  return new HttpFailure(404, 'scim_not_found', detail, { advice: detail, routine: true });
}
