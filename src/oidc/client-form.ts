import type { Context } from 'koa';
import { readParams } from '../web/body.ts';
import { TOKEN_PARAMETERS } from '../web/size-limits.ts';
import { credentialsOf } from './dex/client-authentication.ts';
import { splitScope } from './dex/scopes.ts';
import type { Parts } from './parts.ts';
import type { ClientRequest } from './provider/gate.ts';

/** As in Dex, any run of spaces separates scopes. */
export async function readClientForm(ctx: Context): Promise<URLSearchParams> {
  const form = await readParams(ctx);
  const scopes = form.getAll('scope');
  if (scopes.length === 1) form.set('scope', splitScope(scopes[0]).join(' '));
  return form;
}

/** The provider reads only small forms and needs none of these tokens, so they go round it. */
export async function withTokensAside(
  form: URLSearchParams,
  check: () => Promise<ClientRequest>,
): Promise<ClientRequest> {
  const aside = [...form].filter(
    ([name, value]) => TOKEN_PARAMETERS.includes(name) && value !== '' && form.getAll(name).length === 1,
  );
  for (const [name] of aside) form.delete(name);
  const request = await check();
  return { ...request, params: { ...request.params, ...Object.fromEntries(aside) } };
}

/** Reads a client's form and authenticates the client. */
export async function clientRequestOf({ catalog, gate }: Parts, ctx: Context): Promise<ClientRequest> {
  const form = await readClientForm(ctx);
  const credentials = await credentialsOf(catalog, ctx, form);
  return withTokensAside(form, () => gate.clientRequest(ctx, credentials, form));
}

export function replyPrivately(ctx: Context, body: unknown, status = 200): void {
  ctx.status = status;
  ctx.set({ 'Cache-Control': 'no-store', Pragma: 'no-cache' });
  ctx.body = body;
}
