import { readFileSync, writeFileSync } from 'node:fs';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { startBroker } from '../support/broker.ts';
import { Browser } from '../support/browser.ts';
import { startDemo } from '../support/demo.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';

let demo;
beforeAll(async () => void (demo = await startDemo()));

async function signIn(idp, person) {
  const browser = new Browser();
  const chooser = await browser.click(await browser.visit(demo.url), 'Sign in');
  const page = await browser.submit(await browser.click(chooser, idp), { person });
  return page.status === 403 ? browser.click(page, 'Back to Sample App') : page;
}

describe.each(['Sample OIDC IdP', 'Sample SAML IdP'])('through the %s', (idp) => {
  test.each([
    [
      'mira',
      ['Signed in as Mira Holt', 'Roles: admin read-only', '"email": "mira@example.com"', 'policy decided'],
    ],
    ['noah', ['Signed in as Noah Brandt', 'Roles: read-only']],
    ['ines', ['Narthex refused', 'access_denied', '"contractors"']],
    ['theo', ['Narthex refused', 'no_role']],
  ])('%s sees %j', async (person, words) => {
    const { text } = await signIn(idp, person);
    for (const expected of words) expect(text).toContain(expected);
  });
});

test('an edit of its config changes the next sign-in', async () => {
  const edited = readFileSync(demo.configFile, 'utf8').replace('groupName: Support', 'groupName: Everyone');
  writeFileSync(demo.configFile, edited);
  await vi.waitUntil(() => demo.output().includes('config reloaded'), { timeout: 30_000 });
  expect((await signIn('Sample OIDC IdP', 'theo')).text).toContain('Roles: read-only');
});

test('a broker serves none of the demo', async () => {
  const idp = await startOidcIdp();
  const { issuer } = await startBroker(({ callback }) => ({ connectors: [idp.connector(callback)] }));
  for (const path of ['/login', '/authorize', '/sso', '/respond', '/demo.css', '/static/demo.css']) {
    for (const url of [issuer + path, new URL(path, issuer)]) expect((await fetch(url)).status).toBe(404);
  }
});
