import { beforeAll, expect, test } from 'vitest';
import { pass } from '../../oidc/support.ts';
import { Browser } from '../../support/browser.ts';
import { startRig } from './support.ts';

let rig;

beforeAll(async () => {
  rig = await startRig();
});

/** A login whose response was posted once, and whose browser dropped the reply at `path`. */
async function interrupted(path) {
  const browser = new Browser();
  browser.stopAt = ({ href }) => href === rig.broker.callback;
  const { posted: form } = await browser.visit(rig.broker.app.authUrl());
  const post = (where = browser) => where.visit(rig.broker.callback, { form, from: new URL(rig.idp.origin) });
  browser.stopAt = ({ pathname }) => pathname === path;
  await post();
  browser.stopAt = () => false;
  return post;
}

test.each(['/dex/resume', '/callback'])(
  'a response that is posted again before %s signs in',
  async (path) => {
    const post = await interrupted(path);
    expect(rig.broker.failureOf(await post(new Browser())).cause).toBe('wrong_browser');
    expect((await rig.broker.app.finish(await post())).claims.uid).toBe('mira-1');
    expect((await post()).text).toContain('already finished');
  },
);

test('a response that is posted again after half a minute does not', async () => {
  const post = await interrupted('/dex/resume');
  pass(30_000);
  expect(rig.broker.failureOf(await post()).cause).toBe('login_stale');
});
