import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startBroker } from '../support/broker.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { startChromium } from './support/chromium.ts';

const FILES = {
  'styles.css': `@import 'buttons.css';
    .theme-body { background-image: url(logo.svg); }
    .theme-panel { background-color: rgb(0, 0, 64); width: 500px; }
    .theme-form-label { color: rgb(255, 255, 0); }`,
  'buttons.css': '.theme-btn--primary { background-color: rgb(128, 0, 0); }',
  'logo.svg': `<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9">
    <script>document.documentElement.id = 'ran'</script></svg>`,
};

const dir = scratchFolder();
mkdirSync(join(dir, 'themes/acme'), { recursive: true });
for (const [name, text] of Object.entries(FILES)) writeFileSync(join(dir, 'themes/acme', name), text);
const frontend = { dir, theme: 'acme', logoURL: 'theme/logo.svg' };
const broker = await startBroker(() => ({ enablePasswordDB: true, frontend }));
const chromium = await startChromium();

test.each(['light', 'dark'])(
  'a theme styles the password page of a phone that prefers %s',
  async (colorScheme) => {
    const page = await chromium.newPage({ colorScheme, viewport: { width: 320, height: 640 } });
    await page.goto(broker.app.authUrl());
    const styleOf = (selector, name) =>
      page.evaluate(`getComputedStyle(document.querySelector('${selector}')).${name}`);
    expect(await styleOf('button', 'backgroundColor')).toBe('rgb(128, 0, 0)');
    expect(await styleOf('.emblem', 'color')).toBe('rgb(255, 255, 0)');
    expect(await styleOf('#login', 'backgroundColor')).toBe('rgb(255, 255, 255)');
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(320);
    expect(page.violations).toEqual([]);
  },
);

test("an SVG that is opened by itself runs no script, even if the operator's policy allows scripts", async () => {
  const headers = { 'Content-Security-Policy': "default-src 'self' 'unsafe-inline'" };
  await broker.reload(({ port }) => ({
    enablePasswordDB: true,
    frontend,
    web: { http: `127.0.0.1:${port}`, headers },
  }));
  const page = await chromium.newPage();
  await page.goto(`${broker.issuer}/theme/logo.svg`);
  expect(await page.evaluate('[document.documentElement.tagName, document.documentElement.id]')).toEqual([
    'svg',
    '',
  ]);
});
