import type { Context } from 'koa';
import type { UpstreamReply } from '../../connectors/connector.ts';
import { Failure } from '../../connectors/failure.ts';
import type { Clock } from '../../connectors/services.ts';
import { noteTaker } from '../telemetry/open-trace.ts';
import type { Pages } from '../web/pages.ts';
import { traceOf } from '../web/request-state.ts';
import type { Catalog } from '../catalog/catalog.ts';
import type { IdpHint } from './connector-choice.ts';
import { staleLogin } from './pending-login.ts';

interface Parts {
  issuer: string;
  catalog: Catalog;
  idpHint: IdpHint;
  pages: Pages;
  now: Clock;
}

/** A click on the IdP's portal tile signs no one in. It only asks the app to begin an ordinary login. */
export async function idpInitiatedLogin(parts: Parts, ctx: Context, reply: UpstreamReply): Promise<void> {
  const { issuer, catalog, idpHint, pages, now } = parts;
  const note = noteTaker(traceOf(ctx), now);
  const refusals: { id: string; failure: Failure }[] = [];
  // Several connectors may use one IdP, so one's refusal is not the last word.
  for (const { id, connector } of await catalog.upstreams()) {
    const wanted = await connector.unsolicited?.(reply, note).catch((error: unknown) => {
      if (!(error instanceof Failure)) throw error;
      refusals.push({ id, failure: error });
    });
    if (!wanted) continue;
    const start = (await catalog.client(wanted.clientId))?.initiateLoginURI;
    if (!start)
      throw new Failure(
        'bad_request',
        'no_initiate_login_uri',
        `"${wanted.clientId}" has no initiateLoginURI`,
      );
    const url = new URL(start);
    url.searchParams.set('iss', issuer);
    idpHint.leave(ctx, wanted.clientId, id);
    return pages.send(ctx, { method: 'GET', url: url.href });
  }
  // Only a connector that verified the reply has advice to give.
  const refusal = refusals.find(({ failure }) => failure.advice) ?? refusals[0];
  traceOf(ctx).connectorId = refusal?.id;
  throw (
    refusal?.failure ?? staleLogin('the reply names no login in progress, and no connector knows its sender')
  );
}
