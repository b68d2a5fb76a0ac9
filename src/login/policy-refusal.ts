import type { Identity } from '../../connectors/connector.ts';
import { Failure } from '../../connectors/failure.ts';
import type { RefusalCause, Refused } from '../policy/decision.ts';

const ALLOW_ALL =
  'Your sign-in provider did not tell us enough about your account. Sign in again and allow all that it asks, or give your administrator the reference below.';

const ADVICE: Partial<Record<Refused['code'], string>> = {
  mfa_required:
    'This app needs a second factor. Sign in again with one, or ask your administrator to set one up.',
  user_disabled:
    'Your account is disabled. If that is a mistake, give your administrator the reference below.',
  groups_unknown: ALLOW_ALL,
  email_unknown: ALLOW_ALL,
  claims_unknown: ALLOW_ALL,
};

const NO_ACCESS =
  'Your account has no access to this app. To ask for it, give your administrator the reference below.';

/** A refusal that rests on a broken rule, or on something unknown, is no verdict on the person. */
export function policyRefusal({ code, message, undecided }: RefusalCause, identity: Identity): Failure {
  const fields = { email: identity.email, groups: identity.groups };
  if (undecided?.unknown && identity.outage) return new Failure('upstream', code, message, { fields });
  const finality = undecided ? undecided.unknown && 'lapse' : 'verdict';
  return new Failure('refused', code, message, { advice: ADVICE[code] ?? NO_ACCESS, fields, finality });
}
