import type { Context } from 'koa';
import type { UpstreamReply } from '../../connectors/connector.ts';
import { Failure } from '../../connectors/failure.ts';
import type { Clock, Fields } from '../../connectors/services.ts';
import { attributeOf, is, issuerOf, timeOf } from '../../connectors/kit/saml/element.ts';
import type { Element } from '../../connectors/kit/saml/element.ts';
import { NS } from '../../connectors/kit/saml/names.ts';
import { receiveMessage } from '../../connectors/kit/saml/receive.ts';
import type { PublicUrl } from '../web/public-url.ts';
import { traceOf } from '../web/request-state.ts';
import type { Apps, ServiceProvider } from './apps.ts';

interface Parts {
  apps: Apps;
  url: PublicUrl;
  now: Clock;
}

/** A message from a known app. If it was signed, `root` comes from the signed bytes alone. */
export interface IncomingSaml extends ServiceProvider {
  root: Element;
  id: string;
  signed: boolean;
  relayState: string | undefined;
}

interface Expectation {
  name: 'AuthnRequest' | 'LogoutRequest' | 'LogoutResponse';
  path: string;
  mustBeSigned(party: ServiceProvider): boolean;
}

type Received = ReturnType<typeof receiveMessage>;

const MAX_RELAY_STATE_BYTES = 4096;
const MAX_AGE_MS = 10 * 60_000;
/** It comes back in InResponseTo, which must be an XML name. Some apps keep their own state in it. */
const MESSAGE_ID = /^[\p{L}\p{M}\p{N}_.·-]{1,2048}$/u;

export function badMessage(code: string, detail: string, fields?: Fields): Failure {
  return new Failure('bad_request', code, detail, { fields });
}

export function requireVersion(root: Element): void {
  const received = attributeOf(root, 'Version');
  if (received !== '2.0') throw badMessage('saml_wrong_version', 'the Version is not 2.0', { received });
}

export function checkedRelayState(relayState: string | undefined): string | undefined {
  if (Buffer.byteLength(relayState ?? '') <= MAX_RELAY_STATE_BYTES) return relayState;
  throw badMessage('saml_relay_state_too_long', `the RelayState is over ${MAX_RELAY_STATE_BYTES} bytes`);
}

/** `root` is undefined for a message that is unsigned, or whose app has given us no key to tell. */
async function verified(
  { apps }: Parts,
  received: Received,
  party: ServiceProvider,
): Promise<{ party: ServiceProvider; root: Element | undefined }> {
  const attempt = ({ app, profile }: ServiceProvider): Element | undefined =>
    profile.signing.length > 0
      ? received.verify({ keys: profile.signing, rejectSHA1: app.rejectSHA1 })?.root
      : undefined;
  try {
    return { party, root: attempt(party) };
  } catch (error) {
    const newer = await apps.refreshed(party.app);
    if (newer?.profile.entityId !== party.profile.entityId) throw error;
    return { party: newer, root: attempt(newer) };
  }
}

/** A signature binds a message to one place and time. An unsigned one could say anything of either. */
function checkAddressing({ url, now }: Parts, { root, signed }: IncomingSaml, path: string): void {
  const destination = attributeOf(root, 'Destination');
  const place = destination?.split('?')[0];
  if (place === undefined ? signed : URL.parse(place)?.href !== new URL(url(path)).href) {
    const fields = { expected: url(path), received: destination };
    throw badMessage('saml_wrong_destination', 'the Destination of the message is not this address', fields);
  }
  const issued = timeOf(root, 'IssueInstant');
  if (signed && !(Math.abs(now() - (issued ?? NaN)) <= MAX_AGE_MS)) {
    const fields = { expected: new Date(now()).toISOString(), received: attributeOf(root, 'IssueInstant') };
    throw badMessage('saml_stale_request', 'the message is over 10 minutes old, or a clock is wrong', fields);
  }
}

async function check(
  parts: Parts,
  ctx: Context,
  received: Received,
  expected: Expectation,
  entityId: string | undefined,
): Promise<IncomingSaml> {
  const { unverified } = received;
  if (!is(unverified, NS.protocol, expected.name)) {
    const fields = { expected: expected.name, received: unverified.name };
    throw badMessage('saml_unexpected_message', 'this kind of message does not belong here', fields);
  }
  if (entityId === undefined) throw badMessage('saml_no_issuer', 'the message has no Issuer to name its app');
  const claimed = await parts.apps.withEntityId(entityId);
  traceOf(ctx).appId = claimed.app.id;

  const { party, root: signedRoot } = await verified(parts, received, claimed);
  if (!signedRoot && expected.mustBeSigned(party)) {
    throw badMessage('saml_unsigned_request', `the ${expected.name} is not signed, and this app's must be`);
  }
  const root = signedRoot ?? unverified;
  const id = attributeOf(root, 'ID') ?? '';
  if (!MESSAGE_ID.test(id)) {
    throw badMessage('saml_bad_id', 'the ID is not 1 to 2048 letters, digits and _ . -', {
      received: id.slice(0, 300),
    });
  }
  const relayState = checkedRelayState(received.relayState);
  const incoming = { ...party, root, id, signed: signedRoot !== undefined, relayState };
  checkAddressing(parts, incoming, expected.path);
  return incoming;
}

/**
 * Finds the app that sent a message, verifies it, and hands it to `read`. Whatever is wrong with it is a
 * 400 that names the entity ID, and nothing goes back to an address that it gave.
 */
export async function readIncoming<Result>(
  parts: Parts,
  ctx: Context,
  browserMessage: UpstreamReply,
  expected: Expectation & { read(incoming: IncomingSaml): Result },
): Promise<Result> {
  let entityId: string | undefined;
  try {
    const received = receiveMessage(
      browserMessage,
      expected.name === 'LogoutResponse' ? 'SAMLResponse' : 'SAMLRequest',
    );
    entityId = issuerOf(received.unverified);
    return expected.read(await check(parts, ctx, received, expected, entityId));
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const { kind, code, message, fields, advice } = error;
    throw new Failure(kind === 'refused' ? 'bad_request' : kind, code, message, {
      fields: { entity_id: entityId, ...fields },
      advice,
    });
  }
}
