import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { readLogo } from '../../src/web/logo.ts';
import { Browser } from '../support/browser.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { samplePages, servePages } from '../support/sample-pages.ts';

const PAGES = samplePages();
const MARKUP = `"'><img src=x><%= 6*7 %>&amp;`;
let site;
beforeAll(async () => {
  site = await servePages();
});

function open(url) {
  const browser = new Browser();
  browser.stopAt = () => true;
  return browser.visit(url);
}
const show = (name, change = {}, at = site) => open(at.pageUrl(name, { ...PAGES[name], ...change }));
const fetchPage = (name, data = PAGES[name]) => fetch(site.pageUrl(name, data));
const logoOf = (page) => /<header[^>]*><img src="([^"]*)"/.exec(page.html)[1];
const send = (message) => site.url((pages, ctx) => pages.send(ctx, message));

describe.each(Object.keys(PAGES))('the %s page', (name) => {
  test('is private, cannot be framed, and loads only our files', async () => {
    const reply = await fetchPage(name);
    expect(Object.fromEntries(reply.headers)).toMatchObject({
      'content-type': 'text/html; charset=utf-8',
      'cache-control': 'no-store',
      'referrer-policy': 'no-referrer',
      'x-frame-options': 'DENY',
    });
    const policy = reply.headers.get('content-security-policy');
    expect(policy).toMatch(/^default-src 'none';.*frame-ancestors 'none'/);
    expect(policy).not.toMatch(/unsafe|\*/);
    expect(policy.includes('script-src')).toBe(name === 'forward');
    const html = await reply.text();
    expect(html).not.toContain('undefined');
    for (const [, url] of html.matchAll(/(?: src|<link[^>]* href)="(?!data:)([^"]*)"/g)) {
      expect(policy).toContain(url.split('?')[0]);
      expect(url.startsWith(site.issuer) && (await fetch(url)).status).toBe(200);
    }
  });

  test("keeps users' text as text", async () => {
    const plain = await (await fetchPage(name, samplePages(() => 'TEXT')[name])).text();
    const marked = await (await fetchPage(name, samplePages(() => MARKUP)[name])).text();
    const escaped = '&quot;&#39;&gt;&lt;img src=x&gt;&lt;%= 6*7 %&gt;&amp;amp;';
    expect(plain).toContain('TEXT');
    expect(marked).toBe(plain.replaceAll('TEXT', escaped));
  });
});

test('scopes are explained in plain words', async () => {
  const page = await show('approval', { scopes: ['groups', 'audience:server:client_id:cli', 'constructor'] });
  expect(page.text).toContain(
    'See the groups you belong to Act for you at cli Use the permission “constructor”',
  );
});

describe('links', () => {
  test.each(['https://app.example.com/cb?a=1&b=2', 'com.example.app:/cb?a=1'])(
    '%s is offered',
    async (url) => {
      expect((await show('error', { back: { label: 'Back', url } })).links).toEqual([{ text: 'Back', url }]);
    },
  );

  test.each(['javascript:go()', ' \u0001JaVa\tScript:go()', 'data:text/html,go()', 'vbscript:go()'])(
    '%j is never offered or followed',
    async (url) => {
      const link = { label: 'Back', url };
      const pages = await Promise.all([
        show('error', { back: link }),
        show('error', { back: { ...link, fields: {} } }),
        show('password', { back: link }),
        show('notice', { link }),
        show('totp-enrolment', { uri: url }),
        show('chooser', {
          app: { name: 'App', logoURL: url },
          connectors: [{ name: 'x', type: 'oidc', url }],
        }),
      ]);
      for (const page of pages) expect([page.status, page.html.includes('go()')]).toEqual([200, false]);
      for (const method of ['GET', 'POST']) {
        const attempt = site.url((pages, ctx) => {
          try {
            pages.send(ctx, { method, url, fields: {} });
          } catch (failure) {
            ctx.body = failure.code;
          }
        });
        expect((await open(attempt)).text).toBe('unsafe_destination');
      }
    },
  );

  test('the way back may be a button that posts, and waits to be pressed', async () => {
    const back = { label: 'Back', url: 'https://app.example.com/cb', fields: { error: 'access_denied' } };
    expect((await show('error', { back })).forms).toEqual([
      { action: back.url, fields: back.fields, automatic: false },
    ]);
  });
});

describe('sending the browser on', () => {
  test.each([
    [
      "https://IdP.example.com:443/a/../sso?q=a%2fb+'{c}'%",
      "https://IdP.example.com:443/a/../sso?q=a%2fb+'{c}'%",
    ],
    ['https://idp.example.com/山?q=\r\nX: 1', 'https://idp.example.com/%E5%B1%B1?q=%0D%0AX: 1'],
  ])('GET %j changes only what a header cannot carry', async (url, location) => {
    const reply = await fetch(send({ method: 'GET', url }), { redirect: 'manual' });
    expect([reply.status, reply.headers.get('location')]).toEqual([303, location]);
    expect(reply.headers.get('cache-control')).toBe('no-store');
  });

  test('POST carries the fields unchanged', async () => {
    const message = {
      method: 'POST',
      url: 'https://idp.example.com/sso?a=1&b=2',
      fields: { RelayState: MARKUP },
    };
    const page = await open(send(message));
    expect([page.url.href, page.posted]).toEqual([message.url, message.fields]);
  });
});

describe('frontend', () => {
  const showWith = async (frontend) => show('notice', {}, await servePages(frontend));

  test.each([
    ['dark', '<html lang="en" data-theme="dark">'],
    ['light', '<html lang="en" data-theme="light">'],
    ['coreos', '<html lang="en">'],
  ])('theme %s', async (theme, tag) => {
    const page = await showWith({ theme, issuer: 'Acme & Co' });
    expect(page.html).toContain(tag);
    expect(page.text).toContain('Acme & Co');
  });

  test.each([
    ['https://cdn.example.com/a;b,c.png?x=1', 'img-src https://cdn.example.com/a%3Bb%2Cc.png;'],
    ['data:image/png;base64,AAAA', 'img-src data:;'],
  ])('the logo %s is shown and allowed', async (logoURL, directive) => {
    const page = await showWith({ logoURL });
    expect(logoOf(page)).toBe(logoURL);
    expect(page.headers['content-security-policy']).toContain(directive);
  });

  test('a local logo is served, unable to run script', async () => {
    const logoURL = join(scratchFolder(), 'Logo.SVG');
    writeFileSync(logoURL, '<svg id="acme"/>');
    const reply = await fetch(logoOf(await showWith({ logoURL })));
    expect([reply.headers.get('content-type'), await reply.text()]).toEqual([
      'image/svg+xml',
      '<svg id="acme"/>',
    ]);
    expect(reply.headers.get('content-security-policy')).toContain('sandbox');
  });

  test("Dex's default logo means ours, and so does one that cannot be used", async () => {
    const [key, huge, absent] = ['tls.key', 'huge.png', 'absent.png'].map((name) =>
      join(scratchFolder(), name),
    );
    writeFileSync(key, 'secret');
    writeFileSync(huge, Buffer.alloc(2 * 1024 * 1024 + 1));
    const problems = {
      'theme/logo.png': /^$/,
      [key]: /ends in none/,
      [huge]: /2 MiB/,
      [absent]: /cannot be read/,
    };
    for (const [logoURL, problem] of Object.entries(problems)) {
      expect(logoOf(await showWith({ logoURL }))).toContain('/dex/static/logo.svg');
      expect(readLogo(logoURL).problem ?? '').toMatch(problem);
    }
  });
});

test('only the listed files are served, and a versioned one may be cached for good', async () => {
  const get = (path) => fetch(site.issuer + path);
  expect(await (await get('/robots.txt')).text()).toBe('User-agent: *\nDisallow: /\n');
  expect((await get('/theme/logo.png')).headers.get('cache-control')).toBe('no-cache');
  expect((await fetch(logoOf(await show('notice')))).headers.get('cache-control')).toContain('immutable');
  for (const path of ['/static/', '/static/..%2fpages.ts', '/theme/narthex.css']) {
    expect((await get(path)).status).toBe(404);
  }
});
