import type { Context } from 'koa';
import { type CallbackRequest, takesPassword } from '../../connectors/connector.ts';
import { Failure } from '../../connectors/failure.ts';
import type { Clock } from '../../connectors/services.ts';
import { hashSecret, keyedHash } from '../store/secrets.ts';
import { readCallback, readParams } from '../web/body.ts';
import { HttpFailure } from '../web/http-failure.ts';
import type { Pages } from '../web/pages.ts';
import type { Route } from '../web/route.ts';
import type { BrowserBinding } from './browser-binding.ts';
import type { Catalog } from '../catalog/catalog.ts';
import { type IdpHint, refuseExchangeOnly } from './connector-choice.ts';
import type { Journey } from './journey.ts';
import type { Logins } from './logins.ts';
import { staleLogin } from './pending-login.ts';
import type { Login, UpstreamTrip } from './pending-login.ts';
import { idpInitiatedLogin } from './idp-initiated.ts';

interface Parts {
  issuer: string;
  journey: Journey;
  logins: Logins;
  catalog: Catalog;
  browsers: BrowserBinding;
  idpHint: IdpHint;
  pages: Pages;
  now: Clock;
}

const RESUME_PATH = '/resume';

/** The upstream's answers count only until the app has collected what one of them led to. */
async function requireAwaited({ logins }: Parts, login: Login): Promise<UpstreamTrip> {
  const waiting = logins.awaitedTrip(login);
  if (waiting && !(await logins.wasCollected(login))) return waiting;
  throw staleLogin('this login is not waiting for an upstream');
}

/** Returns the reply's ticket, which only someone who has seen the reply can know. */
async function accept(
  parts: Parts,
  login: Login,
  reply: CallbackRequest,
  connectorInPath?: string,
): Promise<string> {
  const { logins, catalog, journey } = parts;
  const { pending } = login;
  const waiting = await requireAwaited(parts, login);
  if (connectorInPath !== undefined && connectorInPath !== waiting.connectorId) {
    throw new Failure('refused', 'wrong_connector', "the reply came to another connector's callback", {
      fields: { expected: waiting.connectorId, received: connectorInPath },
    });
  }
  const ticket = keyedHash(login.id, JSON.stringify([...reply.params]));
  const hashed = hashSecret(ticket);
  // A reload. The upstream's code or assertion is spent, and what it proved is kept.
  if (pending.answered?.ticket === hashed) return ticket;

  const upstream = await catalog.upstream(waiting.connectorId);
  if (!upstream) throw staleLogin(`the connector "${waiting.connectorId}" was removed during the login`);
  if (takesPassword(upstream.connector))
    throw new Failure('bad_request', 'wrong_connector', 'a login with a password has no callback');
  const signIn = await upstream.connector.finish(reply, { ...waiting, note: journey.noteTaker(login) });
  pending.unclaimed = { ticket: hashed, authentication: journey.proofOf(login, signIn, hashed) };
  await logins.save(login);
  return ticket;
}

/** Call only from the login's own browser, once it has shown that it brought the reply. */
function claim({ journey }: Parts, ctx: Context, login: Login): Promise<void> {
  const { unclaimed } = login.pending;
  delete login.pending.unclaimed;
  return unclaimed
    ? journey.authenticated(ctx, login, unclaimed.authentication)
    : journey.advance(ctx, login);
}

async function callback(parts: Parts, ctx: Context, connectorInPath: string | undefined): Promise<void> {
  const { logins, browsers, catalog, pages } = parts;
  if (connectorInPath) refuseExchangeOnly((await catalog.upstream(connectorInPath))?.connector);
  const reply = await readCallback(ctx);
  const found = await logins.find(ctx, reply.params.get('state') ?? reply.params.get('RelayState'));
  if (!found) {
    if (reply.params.has('SAMLResponse')) return idpInitiatedLogin(parts, ctx, reply);
    throw staleLogin('the reply names no login in progress: it expired or was finished');
  }

  // A cross-site POST brings no Lax cookie, so its browser is checked one redirect later.
  const deferred = reply.method === 'POST' && !browsers.recognises(ctx, found.pending.browser);
  if (!deferred) browsers.require(ctx, found.pending.browser);
  await logins.locked(ctx, found, async (login) => {
    const ticket = await accept(parts, login, reply, connectorInPath);
    if (!deferred) return claim(parts, ctx, login);
    // The ticket proves that this browser brought the reply, and the cookie that it began the login.
    pages.send(ctx, { method: 'GET', url: logins.link(login, RESUME_PATH, { ticket }) });
  });
}

async function resume(parts: Parts, ctx: Context): Promise<void> {
  const params = await readParams(ctx);
  await parts.logins.step(ctx, params, async (login) => {
    const { answered, unclaimed } = login.pending;
    if ((unclaimed ?? answered)?.ticket !== hashSecret(params.get('ticket') ?? '')) {
      throw new Failure('bad_request', 'wrong_browser', "this browser did not bring the upstream's reply");
    }
    if (answered) await requireAwaited(parts, login);
    await claim(parts, ctx, login);
  });
}

async function metadata({ catalog }: Parts, ctx: Context, id: string): Promise<void> {
  const document = await (await catalog.upstream(id))?.connector.metadata?.();
  if (!document)
    throw new HttpFailure(404, 'not_found', 'no connector with metadata has this id', { routine: true });
  ctx.type = document.contentType;
  ctx.body = document.body;
}

/** Where upstreams reach us. */
export function callbackRoutes(parts: Parts): Route[] {
  return [
    { methods: ['GET', 'POST'], path: '/callback', handle: (ctx) => callback(parts, ctx, undefined) },
    { methods: ['GET', 'POST'], path: '/callback/:id', handle: (ctx, { id }) => callback(parts, ctx, id) },
    { methods: ['GET'], path: RESUME_PATH, handle: (ctx) => resume(parts, ctx) },
    {
      methods: ['GET'],
      path: '/connectors/:id/metadata',
      readOnly: true,
      handle: (ctx, { id = '' }) => metadata(parts, ctx, id),
    },
  ];
}
