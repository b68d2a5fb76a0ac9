import type { Context } from 'koa';
import { readParams } from '../web/body.ts';
import type { Pages } from '../web/pages.ts';
import type { Route } from '../web/route.ts';
import type { Catalog } from '../catalog/catalog.ts';
import { CHOOSER_PATH, showChooser } from './chooser.ts';
import { namedUpstream, offeredUpstreams, upstreamForAddress } from './connector-choice.ts';
import type { Journey } from './journey.ts';
import type { Logins } from './logins.ts';
import { approvalDeclined, staleLogin } from './pending-login.ts';
import type { Login } from './pending-login.ts';

interface Parts {
  journey: Journey;
  logins: Logins;
  catalog: Catalog;
  pages: Pages;
}

const MAX_ADDRESS_LENGTH = 320;

/** A click on the chooser. */
export function chooseConnector(
  parts: { journey: Journey; logins: Logins; catalog: Catalog },
  ctx: Context,
  params: URLSearchParams,
  id: string,
): Promise<void> {
  return parts.logins.step(ctx, params, async (login) => {
    const { connectorId = id } = login.pending.options;
    await parts.journey.goUpstream(ctx, login, await namedUpstream(parts.catalog, connectorId, login));
  });
}

async function chooser(parts: Parts, ctx: Context, login: Login, params: URLSearchParams): Promise<void> {
  const { options } = login.pending;
  const offered = (await offeredUpstreams(parts.catalog, login)).filter(
    ({ id }) => id === (options.connectorId ?? id),
  );
  if (ctx.method !== 'POST') return showChooser(parts, ctx, login, offered);

  const email = (params.get('email') ?? '').trim().slice(0, MAX_ADDRESS_LENGTH);
  const upstream = upstreamForAddress(offered, email);
  if (!upstream) {
    const problem = 'We do not know where that address signs in. Check it, or choose from the list.';
    return showChooser(parts, ctx, login, offered, { email, problem });
  }
  options.loginHint = email;
  await parts.journey.goUpstream(ctx, login, upstream);
}

async function approval(
  { logins, journey, pages }: Parts,
  ctx: Context,
  login: Login,
  params: URLSearchParams,
): Promise<void> {
  const { app, pending } = login;
  if (!pending.approval || !pending.authentication) throw staleLogin('this login awaits no approval');

  if (ctx.method !== 'POST') {
    const { email, name, username, userId } = pending.authentication.identity;
    return pages.show(ctx, 'approval', {
      app: { name: app.name, logoURL: app.logoURL },
      person: email ?? name ?? username ?? userId,
      scopes: pending.options.approval?.scopes ?? [],
      form: logins.form(login, '/approval'),
    });
  }
  const answer = params.get('approval') === 'approve' ? 'given' : 'declined';
  if (pending.finished && pending.approval !== answer) throw staleLogin('the person has answered otherwise');
  pending.approval = answer;
  if (answer === 'declined') {
    await logins.finish(login);
    throw approvalDeclined();
  }
  journey.noteTaker(login)('approved');
  await journey.advance(ctx, login);
}

/** The pages on which the person takes a step of the journey. */
export function pageRoutes(parts: Parts): Route[] {
  const page = (path: string, serve: typeof chooser): Route => ({
    methods: ['GET', 'POST'],
    path,
    async handle(ctx) {
      const params = await readParams(ctx);
      await parts.logins.onPage(ctx, params, (login) => serve(parts, ctx, login, params));
    },
  });
  return [page(CHOOSER_PATH, chooser), page('/approval', approval)];
}
