import { setImmediate } from 'node:timers/promises';
import { Failure } from '../../connectors/failure.ts';
import { protocolMessage, status } from '../../connectors/kit/saml/markup.ts';
import type { Markup } from '../../connectors/kit/saml/markup.ts';
import { STATUS_SUCCESS } from '../../connectors/kit/saml/names.ts';
import type { BrowserMessage } from '../../connectors/services.ts';
import type { ServiceProvider } from './apps.ts';
import { assertionTag } from './assertion.ts';
import type { Statement } from './assertion.ts';
import type { ReplyTo } from './authn-request.ts';
import { encryptAssertion } from './encrypt.ts';
import type { MessageAuthor } from './identity-provider.ts';

export const STATUS = 'urn:oasis:names:tc:SAML:2.0:status:';

type Codes = [top: string, second?: string];

const BY_CAUSE: Partial<Record<string, Codes>> = {
  login_required: ['Responder', 'NoPassive'],
  interaction_required: ['Responder', 'NoPassive'],
  saml_wrong_version: ['VersionMismatch'],
  saml_unsupported_binding: ['Requester', 'UnsupportedBinding'],
  saml_proxy_forbidden: ['Responder', 'ProxyCountExceeded'],
  saml_name_id_policy: ['Requester', 'InvalidNameIDPolicy'],
  saml_email_unverified: ['Responder', 'InvalidNameIDPolicy'],
  saml_no_name_id: ['Responder', 'InvalidNameIDPolicy'],
  saml_no_authn_context: ['Responder', 'NoAuthnContext'],
  saml_wrong_subject: ['Responder', 'UnknownPrincipal'],
};

const BY_KIND: Record<Failure['kind'], Codes> = {
  refused: ['Responder', 'RequestDenied'],
  upstream: ['Responder', 'AuthnFailed'],
  bad_request: ['Requester'],
  unavailable: ['Responder'],
};

function post(
  { provider, now }: MessageAuthor,
  { consumer, inResponseTo, relayState }: ReplyTo,
  signed: boolean,
  ...content: Markup[]
): Promise<BrowserMessage> {
  const envelope = {
    issuer: provider.entityId,
    destination: consumer,
    now: now(),
    attributes: { InResponseTo: inResponseTo },
  };
  const message = protocolMessage('Response', envelope, ...content);
  return provider.sender.loginResponse({ message, relayState, signed });
}

/** Bounds the time that a signature holds the event loop. Encrypted and signed, it stays within 1 MiB. */
const MAX_ASSERTION_BYTES = 700 * 1024;

function requireSendable({ xml }: Markup): void {
  const size = Buffer.byteLength(xml);
  if (size <= MAX_ASSERTION_BYTES) return;
  const detail = 'the assertion is too large; send fewer groups with groupsFilter';
  throw new Failure('refused', 'saml_assertion_too_large', detail, {
    fields: { limit: MAX_ASSERTION_BYTES, received: size },
  });
}

/** A signature over thousands of groups can take a few tenths of a second, so other requests get a turn between two. */
async function letOthersRun(): Promise<void> {
  // The first only ends this round of the event loop. Sockets are read before the second.
  await setImmediate();
  await setImmediate();
}

export async function successResponse(
  parts: MessageAuthor,
  { app, profile }: ServiceProvider,
  statement: Statement,
): Promise<BrowserMessage> {
  const { provider, now } = parts;
  let assertion = assertionTag(provider, statement, now());
  requireSendable(assertion);
  if (app.signAssertion) assertion = provider.sender.signAssertion(assertion);
  if (app.encryptAssertion) {
    if (!profile.encryption) throw new Error('a profile without an encryption key was accepted');
    assertion = await encryptAssertion(assertion, profile.encryption);
  }
  await letOthersRun();
  return post(parts, statement.replyTo, app.signResponse, status(STATUS_SUCCESS), assertion);
}

/** Always signed, as it holds no assertion that could be. The cause stays in our log. */
export function failureResponse(
  parts: MessageAuthor,
  replyTo: ReplyTo,
  failure: Failure,
  reference: string,
): Promise<BrowserMessage> {
  const [top, second] = BY_CAUSE[failure.code] ?? BY_KIND[failure.kind];
  const message = `The sign-in was not completed (reference ${reference})`;
  return post(parts, replyTo, true, status(STATUS + top, second && STATUS + second, message));
}
