import type { Context } from 'koa';
import type { UpstreamReply } from '../../connectors/connector.ts';
import { attributeOf, childOf, childrenOf, statusOf, timeOf } from '../../connectors/kit/saml/element.ts';
import { NS, STATUS_SUCCESS } from '../../connectors/kit/saml/names.ts';
import type { Clock, Logger } from '../../connectors/services.ts';
import type { LogoutJourney } from '../login/logout-journey.ts';
import type { Session, Sessions } from '../login/sessions.ts';
import { readFrontChannelMessage } from '../web/body.ts';
import type { PublicUrl } from '../web/public-url.ts';
import { logFieldsOf, sourceOf } from '../web/request-state.ts';
import type { Route } from '../web/route.ts';
import type { Apps } from './apps.ts';
import { badMessage, readIncoming, requireVersion } from './incoming-message.ts';
import type { IncomingSaml } from './incoming-message.ts';
import { logoutIdOf, logoutResponse, PARTIAL_LOGOUT } from './logout-messages.ts';
import { PATHS } from './identity-provider.ts';
import type { IdentityProvider } from './identity-provider.ts';
import type { SessionIndex } from './session-index.ts';

interface Parts {
  provider: IdentityProvider;
  apps: Apps;
  sessionIndex: SessionIndex;
  sessions: Sessions | undefined;
  logoutJourney: LogoutJourney;
  log: Logger;
  url: PublicUrl;
  now: Clock;
}

const CLOCK_SKEW_MS = 60_000;

function subjectOf({ root, signed }: IncomingSaml, now: number): { nameId: string; indexes: string[] } {
  requireVersion(root);
  const nameId = childOf(root, NS.assertion, 'NameID')?.text.trim();
  const indexes = childrenOf(root, NS.protocol, 'SessionIndex').flatMap(({ text }) => text.trim() || []);
  if (!nameId) throw badMessage('saml_no_name_id', 'the LogoutRequest has no NameID in clear');
  // Anyone may know an email address. Only the app knows the index, so that stands in for a signature.
  if (!signed && indexes.length === 0) {
    throw badMessage(
      'saml_unsigned_request',
      'the LogoutRequest has neither a SessionIndex nor a signature that we can verify',
    );
  }
  if ((timeOf(root, 'NotOnOrAfter') ?? Infinity) + CLOCK_SKEW_MS <= now) {
    throw badMessage('saml_stale_request', 'the NotOnOrAfter of the LogoutRequest has passed');
  }
  return { nameId, indexes };
}

async function onRequest(parts: Parts, ctx: Context, browserMessage: UpstreamReply): Promise<void> {
  const { incoming, nameId, indexes } = await readIncoming(parts, ctx, browserMessage, {
    name: 'LogoutRequest',
    path: PATHS.slo,
    mustBeSigned: ({ app, profile }) => app.requireSignedRequests ?? profile.signing.length > 0,
    read: (message) => ({ incoming: message, ...subjectOf(message, parts.now()) }),
  });
  const appId = incoming.app.id;
  const sessions: Session[] = [];
  for (const id of await parts.sessionIndex.sessionIds(appId, nameId, indexes, sourceOf(ctx))) {
    const session = await parts.sessions?.get(id);
    if (session) sessions.push(session);
  }
  // A session that is over is what the app wants, so it is told of success.
  if (sessions.length === 0) parts.log.info('logout names no session', logFieldsOf(ctx));
  await parts.logoutJourney.begin(ctx, {
    sessions,
    askedBy: { appId },
    last: logoutResponse(parts, incoming, { partial: false }),
    lastIfPartial: logoutResponse(parts, incoming, { partial: true }),
  });
}

async function onResponse(parts: Parts, ctx: Context, browserMessage: UpstreamReply): Promise<void> {
  const { code, subCode, inResponseTo } = await readIncoming(parts, ctx, browserMessage, {
    name: 'LogoutResponse',
    path: PATHS.slo,
    // It names our secret ID and only moves the browser on. To refuse it would leave the other apps signed in.
    mustBeSigned: () => false,
    read: ({ root }) => ({
      ...statusOf(root),
      inResponseTo: attributeOf(root, 'InResponseTo') ?? '',
    }),
  });
  // An app that is a broker itself may have left some of its own apps signed in.
  const failed = code !== STATUS_SUCCESS || subCode === PARTIAL_LOGOUT;
  const status = (subCode ?? code)?.slice(0, 200);
  if (failed) parts.log.warn('the app did not log out', { ...logFieldsOf(ctx), status });
  await parts.logoutJourney.resume(ctx, logoutIdOf(inResponseTo), { failed });
}

export function logoutRoute(parts: Parts): Route {
  return {
    methods: ['GET', 'POST'],
    path: PATHS.slo,
    async handle(ctx) {
      const browserMessage = await readFrontChannelMessage(ctx);
      await (browserMessage.params.has('SAMLResponse') ? onResponse : onRequest)(parts, ctx, browserMessage);
    },
  };
}
