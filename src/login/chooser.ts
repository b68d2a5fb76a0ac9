import type { Context } from 'koa';
import type { Pages } from '../web/pages.ts';
import type { Upstream } from '../catalog/catalog.ts';
import type { Logins } from './logins.ts';
import type { Login } from './pending-login.ts';

export const CHOOSER_PATH = '/choose';

export function showChooser(
  { pages, logins }: { pages: Pages; logins: Logins },
  ctx: Context,
  login: Login,
  offered: Upstream[],
  typed?: { email: string; problem: string },
): void {
  const connectors = offered.map(({ id, name, type }) => ({
    name,
    type,
    url: logins.link(login, `/auth/${encodeURIComponent(id)}`),
  }));
  const discovery = offered.some(({ emailDomains }) => emailDomains.length > 0)
    ? { form: logins.form(login, CHOOSER_PATH), email: login.pending.options.loginHint ?? '', ...typed }
    : undefined;
  const { name, logoURL } = login.app;
  pages.show(ctx, 'chooser', { app: { name, logoURL }, connectors, discovery });
}
