import type { Context } from 'koa';
import type { Client } from '../../catalog/client-config.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { sameSecret } from '../../store/secrets.ts';
import { oauthFailure } from '../../web/http-failure.ts';
import { traceOf } from '../../web/request-state.ts';

/** Who a request says it is from. Nothing is verified yet, and what is missing is empty. */
export interface Credentials {
  id: string;
  secret: string;
  client: Client | undefined;
}

function formDecoded(text: string): string {
  try {
    return decodeURIComponent(text.replaceAll('+', ' '));
  } catch {
    return text;
  }
}

function single(form: URLSearchParams, name: string): string {
  const [value = '', ...others] = form.getAll(name);
  if (others.some((other) => other !== value))
    throw oauthFailure('invalid_request', `${name} was given twice.`);
  return value;
}

/** As in Dex, every client may use Basic or the form, Basic wins, and a public client's secret is empty. */
export async function credentialsOf(
  catalog: Catalog,
  ctx: Context,
  form: URLSearchParams,
): Promise<Credentials> {
  const basic = /^basic +(\S+)$/i.exec(ctx.get('authorization'))?.[1];
  const [user = '', ...rest] = Buffer.from(basic ?? '', 'base64')
    .toString()
    .split(':');
  const id = basic ? formDecoded(user) : single(form, 'client_id');
  const client = id ? await catalog.client(id) : undefined;
  traceOf(ctx).appId = client?.id;
  if (!basic) return { id, secret: single(form, 'client_secret'), client };
  // Many libraries skip the form encoding that RFC 6749 asks for, which matters for a secret with + or %.
  const asSent = rest.join(':');
  return { id, secret: sameSecret(asSent, client?.secret ?? '') ? asSent : formDecoded(asSent), client };
}

const OTHER_WAYS = ['authorization', 'oauth-client-attestation', 'oauth-client-attestation-pop'];

/** The provider refuses two ways of authentication at once, and much of what Dex takes in Basic. It is shown one. */
export function presentInForm(ctx: Context, form: URLSearchParams, { id, secret }: Credentials): void {
  for (const header of OTHER_WAYS) delete ctx.req.headers[header];
  form.set('client_id', id);
  form.set('client_secret', secret);
}

/** For what a client without a secret of its own must not do. */
export function isConfidential(client: Client): boolean {
  return !client.public && client.secret !== undefined;
}
