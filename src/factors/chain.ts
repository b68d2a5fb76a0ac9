import { connectorTypes } from '../catalog/connector-types.ts';
import type { ChainQuestion } from '../login/admission.ts';
import type { Authenticator, MfaConfig } from './config.ts';

export function appliesTo({ connectorTypes: types }: Authenticator, connectorType: string): boolean {
  // A type may have two names.
  const meaning = (type: string): unknown => connectorTypes[type] ?? type;
  return types.length === 0 || types.some((type) => meaning(type) === meaning(connectorType));
}

/** The ids of our own authenticators that the person has yet to pass, in order. */
export function secondFactorsDue(mfa: MfaConfig, question: ChainQuestion): string[] {
  const { app, authentication, connectorType, demanded } = question;
  const named = (id: string): Authenticator | undefined => mfa.authenticators.find((one) => one.id === id);
  const due = (app.mfaChain ?? mfa.defaultMFAChain).filter((id) => {
    const authenticator = named(id);
    // An id that names nothing stays due, and so refuses the login.
    if (authenticator && !appliesTo(authenticator, connectorType)) return false;
    return !authentication.secondFactors.includes(id);
  });
  if (due.length > 0 || !demanded) return due;

  // No chain meets the rule's demand, so one authenticator that this person can use does.
  const usable = [...mfa.defaultMFAChain.map(named), ...mfa.authenticators].find(
    (one) =>
      one && appliesTo(one, connectorType) && (one.type !== 'Email' || authentication.identity.emailVerified),
  );
  return usable ? [usable.id] : [];
}
