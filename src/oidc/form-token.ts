import type { Context } from 'koa';
import type { BrowserBinding } from '../login/browser-binding.ts';
import type { Form } from '../web/page-data.ts';

const FIELD = 'form_token';

/** A form that only this browser can post. */
export function protectedForm(browsers: BrowserBinding, ctx: Context, action: string, hidden = {}): Form {
  return { action, hidden: { ...hidden, [FIELD]: browsers.formToken(ctx) } };
}

/** Without it, the person is shown the form rather than an error. */
export function hasFormToken(browsers: BrowserBinding, ctx: Context, params: URLSearchParams): boolean {
  return ctx.method === 'POST' && browsers.gaveFormToken(ctx, params.get(FIELD));
}
