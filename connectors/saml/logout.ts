import type { ConnectorContext, LogoutNotice, UpstreamReply } from '../connector.ts';
import { attributeOf, childrenOf, is, issuerOf, statusOf, timeOf } from '../kit/saml/element.ts';
import type { Element } from '../kit/saml/element.ts';
import { protocolMessage, status, tag } from '../kit/saml/markup.ts';
import { NS, STATUS_SUCCESS } from '../kit/saml/names.ts';
import { receiveMessage } from '../kit/saml/receive.ts';
import { mismatch } from '../kit/saml/refusal.ts';
import type { BrowserMessage, Json } from '../services.ts';
import { withCurrentKeys, type Idp, type IdpSource } from './idp.ts';
import { useOnce } from './replay.ts';
import { nameIdIn } from './response/name-id.ts';
import { checkDestination, checkIssuer, checkPeriod, checkVersion } from './response/web-sso-checks.ts';
import type { SamlConfig } from './schema.ts';
import type { ServiceProvider } from './service-provider.ts';
import { keysToEnd, sessionStateSchema } from './upstream-session.ts';

// The Single Logout profile (SAML Profiles 4.4), through the browser.

const MAX_AGE_MS = 10 * 60_000;
/** An XML ID may not start with a digit or a hyphen. */
const ID_PREFIX = '_';

interface LogoutParts {
  config: Pick<SamlConfig, 'singleLogout' | 'clockSkew' | 'rejectSHA1' | 'insecureSkipSignatureValidation'>;
  context: Pick<ConnectorContext, 'now' | 'urls' | 'memory' | 'log'>;
  source: IdpSource;
  sp: Pick<ServiceProvider, 'entityId' | 'sender' | 'existingKeyPair'>;
}

interface Message {
  root: Element;
  signed: boolean;
  relayState: string | undefined;
  idp: Idp;
}

export async function beginLogout(
  { config, context, source, sp }: LogoutParts,
  { id, state }: { id: string; state: Json },
): Promise<BrowserMessage | undefined> {
  const { nameId, indexes } = sessionStateSchema.parse(state);
  if (!config.singleLogout || !nameId) return undefined;
  const { logout } = await source.current();
  if (!logout) return undefined;
  const message = protocolMessage(
    'LogoutRequest',
    { id: ID_PREFIX + id, issuer: sp.entityId, destination: logout.url, now: context.now() },
    tag('saml:NameID', nameId.attributes, nameId.value),
    indexes.map((index) => tag('samlp:SessionIndex', {}, index)),
  );
  const sender = await sp.sender({ signed: true });
  return sender.logoutRequest({ message, binding: logout.binding, relayState: id });
}

async function read(
  parts: LogoutParts,
  reply: UpstreamReply,
  kind: 'Request' | 'Response',
): Promise<Message> {
  const { config, context, source } = parts;
  const { unverified, relayState, verify } = receiveMessage(reply, `SAML${kind}`);
  const name = `Logout${kind}`;
  if (!is(unverified, NS.protocol, name)) {
    throw mismatch('saml_unexpected_element', 'this is not a logout message', name, unverified.name);
  }
  const skipped = config.insecureSkipSignatureValidation;
  const { idp, verified } = await withCurrentKeys(source, ({ keys }) =>
    skipped ? undefined : verify({ keys, rejectSHA1: config.rejectSHA1 }),
  );
  const root = verified?.root ?? unverified;
  checkVersion(attributeOf(root, 'Version'));
  checkIssuer(issuerOf(root), idp.entityId);
  checkDestination(attributeOf(root, 'Destination'), context.urls.logout);
  return { root, signed: skipped || verified !== undefined, relayState, idp };
}

async function useWhileFresh({ config, context }: LogoutParts, request: Element): Promise<void> {
  const issuedAt = timeOf(request, 'IssueInstant') ?? 0;
  const notOnOrAfter = Math.min(timeOf(request, 'NotOnOrAfter') ?? Infinity, issuedAt + MAX_AGE_MS);
  const clock = { now: context.now(), skew: config.clockSkew };
  checkPeriod('the logout request', { notBefore: issuedAt, notOnOrAfter }, clock);
  await useOnce(context.memory, attributeOf(request, 'ID'), notOnOrAfter + clock.skew);
}

async function answer(
  { context, sp }: LogoutParts,
  { root, relayState, idp }: Message,
): Promise<BrowserMessage | undefined> {
  if (!idp.logout) return undefined;
  const { binding, responseUrl: url } = idp.logout;
  const attributes = { InResponseTo: attributeOf(root, 'ID') };
  const header = { issuer: sp.entityId, destination: url, now: context.now(), attributes };
  const message = protocolMessage('LogoutResponse', header, status(STATUS_SUCCESS));
  const sender = await sp.sender({ signed: true });
  return sender.logoutResponse({ message, binding, relayState });
}

async function onRequest(parts: LogoutParts, message: Message): Promise<LogoutNotice> {
  const { root } = message;
  if (!message.signed)
    throw mismatch('saml_unsigned', 'the logout request is not signed', 'a signature', 'none');
  // Without it, a request that the IdP signed for another of its apps would do.
  checkDestination(attributeOf(root, 'Destination') ?? '', parts.context.urls.logout);
  const nameId = await nameIdIn(root, (await parts.sp.existingKeyPair())?.key);
  if (!nameId) throw mismatch('saml_no_user_id', 'the logout request names no one', 'NameID', undefined);
  const reply = await answer(parts, message);
  await useWhileFresh(parts, root);
  const indexes = childrenOf(root, NS.protocol, 'SessionIndex').flatMap(({ text }) => text.trim() || []);
  return { type: 'request', sessionKeys: keysToEnd(nameId.value, indexes), reply };
}

/** Our session has ended by now, and only our request held the id. So an unsigned answer can do no harm. */
function onResponse({ context }: LogoutParts, { root }: Message): LogoutNotice {
  const answered = attributeOf(root, 'InResponseTo');
  if (!answered?.startsWith(ID_PREFIX)) {
    throw mismatch(
      'saml_wrong_in_response_to',
      'the logout response answers no request of ours',
      'our ID',
      answered,
    );
  }
  const { code, subCode } = statusOf(root);
  if (code !== STATUS_SUCCESS || subCode) {
    const fields = { status: code?.slice(0, 200), sub_status: subCode?.slice(0, 200) };
    context.log.warn('the IdP did not end all of its sessions', fields);
  }
  return { type: 'response', id: answered.slice(ID_PREFIX.length) };
}

export async function receiveLogout(parts: LogoutParts, reply: UpstreamReply): Promise<LogoutNotice> {
  return reply.params.has('SAMLResponse')
    ? onResponse(parts, await read(parts, reply, 'Response'))
    : onRequest(parts, await read(parts, reply, 'Request'));
}
