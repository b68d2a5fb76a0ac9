import { expect, test } from 'vitest';
import { narthex } from '../support/cli.ts';
import { writeConfig } from '../support/config-file.ts';
import { describeTakeover } from '../takeover/on-any-store.ts';
import { dexSite } from '../takeover/site.ts';
import { entryName, kubernetesDex, sessionName } from './support/kubernetes-dex.ts';
import { startKubernetes } from './support/kubernetes.ts';

const cluster = await startKubernetes();

test('objects are named as a real Dex names them', () => {
  expect(entryName('reports')).toBe('ojsxa33sorz4x4u44scceizf');
  expect(sessionName({ userID: '0-385-28089-0', connID: 'mock' })).toBe('s2zzxpggomkhw');
});

test('a dry run, and a start on damaged keys, make no CRD of ours', async () => {
  const { dex, start, configure } = await dexSite(kubernetesDex(cluster));
  await dex.client('fenced', { allowedNetworks: ['10.0.0.0/8'] });
  const { stdout } = await narthex(['takeover', (await writeConfig(configure())).file, '--dry-run']);
  expect(stdout).toMatch(/client "fenced" is left out: .* allowedNetworks/);
  await dex.put('keys', { signingKey: { kid: 'torn' }, nextRotation: new Date() });
  await expect(start()).rejects.toMatchObject({ code: 'dex_store_unreadable' });
  const { body } = await cluster.admin('GET', '/apis/apiextensions.k8s.io/v1/customresourcedefinitions');
  expect(body.items.filter(({ metadata }) => metadata.name.includes('narthex'))).toEqual([]);
});

test("Dex's CRDs, with no object in this namespace, are nothing to take over", async () => {
  const { dex, start } = await dexSite(kubernetesDex(cluster));
  await dex.remove('keys', {});
  const broker = await start();
  expect(await broker.tryRefresh((await dex.localLogin('root')).token)).toBe('refresh_unknown');
});

test("a proxy's 404 is a fault, at the start and for a token, and not an absence", async () => {
  const { dex, start } = await dexSite(kubernetesDex(cluster));
  const [front, { token }] = [await cluster.front(), await dex.localLogin('root')];
  const storage = { type: 'kubernetes', config: dex.configWith({ cluster: front.cluster }) };
  const hide = (paths) =>
    (front.intercept = ({ url }) => paths.test(url.pathname) && { status: 404, body: 'not found' });
  hide(/^\/apis(\/dex.coreos.com\/v1)?$/);
  await expect(start({ storage })).rejects.toThrow('404');
  hide(/refreshtokens/);
  const broker = await start({ storage });
  expect((await broker.app.refresh(token)).status).toBe(503);
  front.intercept = undefined;
  expect(await broker.tryRefresh(token)).toBe('ok');
});

describeTakeover('Kubernetes', () => kubernetesDex(cluster));
