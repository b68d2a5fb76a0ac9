import type { Context } from 'koa';
import { Failure } from '../../connectors/failure.ts';
import type { Clock } from '../../connectors/services.ts';
import type { Journey } from '../login/journey.ts';
import type { Sessions } from '../login/sessions.ts';
import type { MfaPolicy } from '../policy/second-factor.ts';
import type { Store } from '../store/store.ts';
import type { FailureLog } from '../web/failure-log.ts';
import type { Pages } from '../web/pages.ts';
import type { PublicUrl } from '../web/public-url.ts';
import type { Apps } from './apps.ts';
import type { SamlApp } from './config.ts';
import { staleLogin } from '../login/pending-login.ts';
import { hashSecret, randomSecret } from '../store/secrets.ts';
import { Table } from '../store/table.ts';
import { noteTaker } from '../telemetry/open-trace.ts';
import { readFrontChannelMessage, readParams } from '../web/body.ts';
import { sourceOf, traceOf } from '../web/request-state.ts';
import type { Route } from '../web/route.ts';
import { NOT_SET_UP } from './apps.ts';
import { assertsGroups } from './attributes.ts';
import { classesOf, matchingClass } from './authn-context.ts';
import { loginOf, replyToOf, requireConsumer } from './authn-request.ts';
import type { SamlLogin } from './authn-request.ts';
import { PROTOCOL } from './downstream.ts';
import { badMessage, checkedRelayState, readIncoming } from './incoming-message.ts';
import { defaultKind } from './name-id.ts';
import { PATHS } from './identity-provider.ts';
import type { IdentityProvider } from './identity-provider.ts';
import { failureResponse } from './response.ts';

interface Posted {
  source?: string;
  appId: string;
  request: SamlLogin;
  expiresAt: number;
}

interface Parts {
  provider: IdentityProvider;
  apps: Apps;
  posted: Table<Posted>;
  policy: MfaPolicy;
  journey: Journey;
  sessions: Sessions | undefined;
  pages: Pages;
  failures: FailureLog;
  url: PublicUrl;
  now: Clock;
}

const CONTINUE_PATH = '/saml/continue';
const POSTED_LIFETIME_MS = 2 * 60_000;
// Anyone can post a request, so these two bound what abandoned ones can take up.
const MAX_POSTED = 20_000;
const MAX_POSTED_BYTES = 8 * 1024;

/** Signing in again may meet a RequestedAuthnContext that the browser's session does not. */
async function sessionFallsShort(
  parts: Parts,
  ctx: Context,
  app: SamlApp,
  request: SamlLogin,
): Promise<boolean> {
  const session = request.context && !app.authnContextClassRef && (await parts.sessions?.ofBrowser(ctx));
  if (!session) return false;
  const { identity, secondFactors } = session.authentication;
  const held = classesOf({ identity, secondFactor: secondFactors.length > 0 }, parts.policy);
  return matchingClass(held, request.context, parts.policy) === undefined;
}

async function begin(
  parts: Parts,
  ctx: Context,
  app: SamlApp,
  request: SamlLogin,
  connectorId?: string,
): Promise<void> {
  const { consumer, inResponseTo, kind, context, forceAuthn, isPassive, subject } = request;
  const step = inResponseTo === undefined ? 'SAML login began here' : 'SAML request accepted';
  noteTaker(traceOf(ctx), parts.now)(step, {
    acsURL: consumer,
    nameIDFormat: kind,
    context,
    forceAuthn,
    isPassive,
  });
  const options = {
    connectorId,
    loginHint: subject?.includes('@') ? subject : undefined,
    groups: assertsGroups(app),
    passive: isPassive,
    forceLogin: forceAuthn || (await sessionFallsShort(parts, ctx, app, request)),
  };
  await parts.journey.start(ctx, { protocol: PROTOCOL, app, request, options });
}

async function fromApp(parts: Parts, ctx: Context): Promise<void> {
  const { pages, now } = parts;
  const browserMessage = await readFrontChannelMessage(ctx);
  const { incoming, replyTo } = await readIncoming(parts, ctx, browserMessage, {
    name: 'AuthnRequest',
    path: PATHS.sso,
    mustBeSigned: ({ profile }) => profile.signsRequests,
    read: (message) => ({ incoming: message, replyTo: replyToOf(message) }),
  });

  let request: SamlLogin;
  try {
    request = loginOf(incoming, replyTo);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    error.fields.entity_id = incoming.profile.entityId;
    await parts.failures.record(ctx, error);
    return pages.send(ctx, await failureResponse(parts, replyTo, error, traceOf(ctx).reference));
  }
  if (browserMessage.method === 'GET') return begin(parts, ctx, incoming.app, request);

  if (Buffer.byteLength(JSON.stringify(request)) > MAX_POSTED_BYTES) {
    const detail = `the app's request, with its RelayState, takes more than ${MAX_POSTED_BYTES} bytes`;
    throw badMessage('request_too_large', detail, { entity_id: incoming.profile.entityId });
  }
  // A POST from another site brings none of our Lax cookies, and so no session. A redirect does.
  const id = randomSecret();
  await parts.posted.put(hashSecret(id), {
    source: sourceOf(ctx),
    appId: incoming.app.id,
    request,
    expiresAt: now() + POSTED_LIFETIME_MS,
  });
  pages.send(ctx, { method: 'GET', url: parts.url(CONTINUE_PATH, { id }) });
}

async function afterPost(parts: Parts, ctx: Context): Promise<void> {
  // Left in place, since the chooser is shown at this address and may be reloaded.
  const posted = await parts.posted.get(hashSecret((await readParams(ctx)).get('id') ?? ''));
  const app = posted && parts.apps.find(posted.appId);
  if (!posted || !app) throw staleLogin('no such posted request: it has expired');
  await begin(parts, ctx, app, posted.request);
}

async function fromHere(parts: Parts, ctx: Context, id: string): Promise<void> {
  const app = parts.apps.find(id);
  const details = { fields: { received: id }, advice: NOT_SET_UP };
  if (!app) throw new Failure('bad_request', 'saml_unknown_app', 'no app in samlApps has this id', details);
  traceOf(ctx).appId = app.id;
  if (!app.idpInitiated) {
    throw new Failure('bad_request', 'saml_idp_initiated_off', 'this app has idpInitiated: false', {
      advice: 'Open the app itself, and sign in from there.',
    });
  }
  const params = await readParams(ctx);
  const party = await parts.apps.party(app);
  const request = {
    consumer: requireConsumer(party, {}),
    relayState: checkedRelayState(params.get('RelayState') ?? app.defaultRelayState),
    kind: defaultKind(app, party.profile.nameIdFormats),
  };
  await begin(parts, ctx, app, request, params.get('connector_id') || undefined);
}

/** Requests that came by POST, until the browser is back by GET. */
export const postedRequests = (store: Store): Table<Posted> =>
  new Table(store, 'saml-requests', {
    expiresAt: (entry) => entry.expiresAt,
    capacity: { rows: MAX_POSTED, sourceOf: (entry) => entry.source },
  });

/** The ways into a login for a SAML app. */
export function loginRoutes(parts: Parts): Route[] {
  return [
    { methods: ['GET', 'POST'], path: PATHS.sso, handle: (ctx) => fromApp(parts, ctx) },
    { methods: ['GET'], path: CONTINUE_PATH, handle: (ctx) => afterPost(parts, ctx) },
    { methods: ['GET'], path: '/saml/login/:id', handle: (ctx, { id = '' }) => fromHere(parts, ctx, id) },
  ];
}
