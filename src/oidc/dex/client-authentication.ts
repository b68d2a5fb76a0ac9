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

export const BASIC_CHALLENGE = 'Basic realm="narthex"';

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

/** A 401, with the challenge that HTTP demands of one. */
export function invalidClient(ctx: Context, description: string): Error {
  ctx.set('WWW-Authenticate', BASIC_CHALLENGE);
  return oauthFailure('invalid_client', description, 401);
}

/** For what a client without a secret of its own must not do. */
export function isConfidential(client: Client): boolean {
  return !client.public && client.secret !== undefined;
}
