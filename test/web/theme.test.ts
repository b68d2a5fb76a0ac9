import { mkdirSync, renameSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startBroker } from '../support/broker.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { check } from '../support/config-check.ts';

const THEME = { 'styles.css': '.theme-body {}', 'logo.png': 'logo', 'favicon.png': 'favicon' };
const MIB = 2 ** 20;

/** A value is a file's text, its size, or `{ link }`. */
function folderOf(entries, folder = scratchFolder()) {
  for (const [name, value] of Object.entries(entries)) {
    const path = join(folder, name);
    mkdirSync(dirname(path), { recursive: true });
    if (typeof value === 'object') symlinkSync(value.link, path);
    else writeFileSync(path, typeof value === 'string' ? value : '');
    if (typeof value === 'number') truncateSync(path, value);
  }
  return folder;
}
const under = (folder, entries) =>
  Object.fromEntries(Object.entries(entries).map(([name, value]) => [`${folder}/${name}`, value]));
const webFolder = (more = {}) => folderOf({ ...under('themes/light', THEME), ...more });

const keysWith = (frontend) => ({ enablePasswordDB: true, frontend });
const broker = await startBroker(() => keysWith({}));
const use = (frontend) => broker.reload(() => keysWith(frontend));
const get = (path) => fetch(`${broker.issuer}/${path}`);

/** What the home page links to, and its policy with the issuer left out. */
async function look({ issuer } = broker) {
  const reply = await fetch(issuer);
  const html = await reply.text();
  const load = async (pattern) => {
    const url = pattern.exec(html)?.[1];
    return url && (await fetch(url)).text();
  };
  return {
    styles: await load(/href="([^"]*styles\.css[^"]*)"/),
    logo: await load(/<img[^>]* src="([^"]*)"/),
    favicon: await load(/rel="icon" href="([^"]*)"/),
    scheme: /data-theme="(\w+)"/.exec(html)?.[1],
    policy: reply.headers.get('content-security-policy').replaceAll(issuer, ''),
  };
}

test.each([
  [undefined, 'light'],
  ['coreos', 'light'],
  ['dark', 'dark'],
  ['Acme Corp', 'Acme Corp'],
])('the theme %s is the folder %s', async (theme, name) => {
  const frontend = { dir: folderOf(under(`themes/${name}`, THEME)), theme };
  await use(frontend);
  expect(await look()).toMatchObject({ styles: THEME['styles.css'], logo: 'logo', favicon: 'favicon' });
  expect(check({ frontend }).lines).toEqual([
    expect.stringMatching(/warning: .*templates are not used; pages/),
  ]);
});

test('DEX_FRONTEND_DIR counts unless the file names a folder', () => {
  const env = { DEX_FRONTEND_DIR: webFolder() };
  expect(check({}, env).messages).toEqual([expect.stringContaining(`from ${env.DEX_FRONTEND_DIR}`)]);
  expect(check({ frontend: { dir: webFolder() } }, env).messages).toEqual([
    expect.not.stringContaining(env.DEX_FRONTEND_DIR),
  ]);
});

test('a theme that is not built in needs a folder', () => {
  expect(check({ frontend: { theme: 'dark' } }).lines).toEqual([]);
  expect(check({ frontend: { theme: 'corp' } }).lines).toEqual([expect.stringMatching(/warning: .*set dir/)]);
});

test('what is missing draws a warning, and the built-in look stands in', async () => {
  await use({});
  const own = await look();
  const absent = { dir: join(scratchFolder(), 'absent') };
  await use(absent);
  expect(await look()).toEqual(own);
  expect(check({ frontend: absent }).lines).toEqual([
    expect.stringMatching(/warning: .*does not exist, so the built-in look/),
  ]);

  await use({ dir: folderOf({ 'themes/light/logo.png': 'logo' }) });
  expect(await look()).toMatchObject({ styles: undefined, logo: 'logo', favicon: 'logo', scheme: 'light' });
});

test.each(['theme/mark.svg', '/theme/mark.svg?v=2', 'static/img/our mark.png'])(
  'the logoURL %s is found in the folder',
  async (logoURL) => {
    const dir = webFolder({ 'themes/light/mark.svg': 'mark', 'static/img/our mark.png': 'mark' });
    await use({ dir, logoURL });
    expect(await look()).toMatchObject({ logo: 'mark', favicon: 'favicon' });
    expect(check({ frontend: { dir, logoURL } }).findings).toHaveLength(1);
  },
);

test('the policy opens only for the kinds of file that the theme has', async () => {
  await use({ dir: webFolder() });
  const { policy } = await look();
  expect(policy).not.toMatch(/font-src|data:|\/static\/[ ;]/);

  const styles = '@import "//fonts.example.com/a.css"; a { background: url(data:image/png;base64,AA) }';
  const dir = webFolder({ 'themes/light/styles.css': styles, 'static/a.woff2': 'font' });
  await use({ dir });
  expect((await look()).policy).toBe(policy.replace('; base-uri', ' data:; font-src /static/; base-uri'));
  expect((await get('static/a.woff2')).headers.get('content-type')).toBe('font/woff2');
  expect(check({ frontend: { dir } }).messages).toContainEqual(expect.stringContaining('another host'));
});

test('only images, fonts and stylesheets that lie in the two folders can be fetched', async () => {
  const SECRET = 'not for strangers';
  const links = {
    'outside.png': '../../private.png',
    'other.png': '../other/logo.png',
    'page.png': 'page.html',
    'shown.png': '.hidden.png',
    up: '../..',
  };
  const dir = webFolder({
    'private.png': SECRET,
    'templates/login.html': SECRET,
    'themes/other/logo.png': SECRET,
    ...under('themes/light', { 'page.html': SECRET, '.hidden.png': SECRET, '.git/a.png': SECRET }),
    ...under('static', { 'forward.js': SECRET, 'narthex.css': SECRET, 'app.js': SECRET, 'a.png': 'shared' }),
    ...Object.fromEntries(Object.entries(links).map(([name, link]) => [`themes/light/${name}`, { link }])),
    'themes/light/shared.png': { link: '../../static/a.png' },
  });
  await use({ dir });
  expect(await (await get('theme/shared.png')).text()).toBe('shared');
  const names = ['page.html', '.hidden.png', '.git/a.png', 'up/private.png', '..%2f..%2fprivate.png', ''];
  for (const path of [...names, ...Object.keys(links)].map((name) => `theme/${name}`))
    expect((await get(path)).status, path).toBe(404);
  for (const path of ['static/forward.js', 'static/narthex.css', 'static/app.js', 'templates/login.html'])
    expect(await (await get(path)).text(), path).not.toContain(SECRET);
  expect(check({ frontend: { dir } }).messages.filter((text) => text.includes('it links to'))).toHaveLength(
    5,
  );

  await use({ dir, theme: 'light/../..' });
  expect((await get('theme/private.png')).status).toBe(404);
});

const many = (count, value) =>
  Object.fromEntries(Array.from({ length: count }, (_, at) => [`${at}.png`, value]));

test.each([
  ['over 4 MiB', { 'big.png': 4 * MIB + 1 }],
  ['together may have 32 MiB', many(8, 4 * MIB)],
  ['only 1000 entries', { a: { link: '.' }, b: { link: '.' } }],
  ['cannot be read', { 'gone.png': { link: 'nowhere.png' } }],
])('what is left out is named: %s', (reason, entries) => {
  const { lines } = check({ frontend: { dir: webFolder(under('static', entries)) } });
  expect(lines).toEqual([expect.stringContaining('pages take only'), expect.stringContaining(reason)]);
});

test("an SVG stays in a sandbox, even under the operator's own policy", async () => {
  const frontend = { dir: webFolder({ 'static/a.svg': '<svg/>' }) };
  const headers = { 'Content-Security-Policy': "default-src 'self' 'unsafe-inline'" };
  for (const web of [{}, { headers }]) {
    await broker.reload(({ port }) => ({
      ...keysWith(frontend),
      web: { http: `127.0.0.1:${port}`, ...web },
    }));
    expect((await get('static/a.svg')).headers.get('content-security-policy')).toMatch(/[;,] sandbox$/);
  }
});

test("a ConfigMap is served, and --watch follows Kubernetes' symlink swap", async () => {
  const links = Object.fromEntries(Object.keys(THEME).map((name) => [name, { link: `..data/${name}` }]));
  const dir = folderOf(under('themes/acme', { ...under('..1', THEME), '..data': { link: '..1' }, ...links }));
  const env = { DEX_FRONTEND_DIR: dir };
  vi.useFakeTimers({ toFake: ['setInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const watching = await startBroker(() => keysWith({ theme: 'acme' }), { env, watch: true });
  expect((await look(watching)).logo).toBe('logo');
  expect((await fetch(`${watching.issuer}/theme/..data/logo.png`)).status).toBe(404);

  const mount = join(dir, 'themes/acme');
  folderOf({ ...under('..2', { ...THEME, 'logo.png': 'new' }), '..next': { link: '..2' } }, mount);
  renameSync(join(mount, '..next'), join(mount, '..data'));
  vi.advanceTimersByTime(1000);
  await vi.waitFor(async () => expect((await look(watching)).logo).toBe('new'), { timeout: 15_000 });
});
