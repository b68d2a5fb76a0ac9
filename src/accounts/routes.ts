import type { Core } from '../core.ts';
import type { Route } from '../web/route.ts';
import { Accounts } from './accounts.ts';
import { passwordPage } from './password-page.ts';
import { SECOND_FACTOR_PATH } from '../factors/second-factor.ts';
import { SecondFactorPage } from '../factors/second-factor-page.ts';
import { PASSWORD_PATH } from './upstream.ts';

export function localRoutes(core: Core): Route[] {
  const parts = { ...core, accounts: new Accounts(core) };
  const secondFactor = new SecondFactorPage(parts);
  return [
    { methods: ['GET', 'POST'], path: PASSWORD_PATH, handle: (ctx) => passwordPage(parts, ctx) },
    { methods: ['GET', 'POST'], path: SECOND_FACTOR_PATH, handle: (ctx) => secondFactor.handle(ctx) },
  ];
}
