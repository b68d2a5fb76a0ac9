import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { VERSION } from '../../src/telemetry/version.ts';
import { CHART, helm, render } from './support/helm.ts';

const issuer = 'https://sso.example.com';
const on = (type, more = {}) => ({ issuer, storage: { type }, ...more });
const podOf = async (values) => (await render(values)).Deployment.spec.template;
const notesOf = async (values) =>
  (await helm(['install', 'sso', CHART, '--dry-run=client'], values)).split('\nNOTES:\n')[1];

test("the chart lints, and its version and image's tag are the package's", async () => {
  expect(await helm(['lint', '--strict', CHART])).toContain('0 chart(s) failed');
  expect(parse(readFileSync(join(CHART, 'Chart.yaml'), 'utf8')).version).toBe(VERSION);
  expect((await podOf({})).spec.containers[0].image).toBe(`narthex:${VERSION}`);
});

test.each([
  ['dex', {}, 'dex', 'dex'],
  ['sso', {}, 'sso-dex', 'dex'],
  ['narthex', {}, 'narthex', 'narthex'],
  ['sso', { nameOverride: 'idp' }, 'sso-idp', 'idp'],
  ['123', { fullnameOverride: 'login' }, 'login', 'dex'],
])('the release %s with %j is named %s', async (release, values, name, label) => {
  const { Service, ServiceAccount, Secret, Deployment } = await render(values, release);
  for (const { metadata } of [Service, ServiceAccount, Secret, Deployment]) expect(metadata.name).toBe(name);
  const selector = { 'app.kubernetes.io/name': label, 'app.kubernetes.io/instance': release };
  expect([Deployment.spec.selector.matchLabels, Service.spec.selector]).toEqual([selector, selector]);
});

test.each([
  [{ replicas: 2 }, /'replicas' not allowed/],
  [{ ingress: { hosts: [{ hostname: 'a' }] } }, /'hostname' not allowed/],
  [{ grpc: { enabled: 'false' } }, /grpc\/enabled.*want null or boolean/],
  [{ replicaCount: 'two' }, /replicaCount.*does not match/],
  [{ image: { repository: 'registry.example.com/dexidp/dex' } }, /which is Dex's image/],
  [{ image: { tag: 'v2.44.0-distroless' } }, /which is a version of Dex/],
  [{ replicaCount: 2, config: on('memory') }, /replicaCount is 2, but pods cannot share the memory/],
  [{ replicaCount: 2, config: { Issuer: issuer } }, /cannot share the sqlite3/],
  [{ autoscaling: { enabled: true }, config: on('sqlite3') }, /maxReplicas is 100, but/],
  [{ securityContext: { runAsUser: 0 } }, /runAsUser is 0/],
  [{ podDisruptionBudget: { enabled: true, minAvailable: 1, maxUnavailable: 1 } }, /keep one/],
])('%j is refused', async (values, reason) => {
  await expect(render(values)).rejects.toThrow(reason);
});

test("a parent chart's keys, empty keys and numbers in quotes are taken", async () => {
  const { Deployment } = await render({
    global: { domain: 'example.com' },
    enabled: true,
    replicaCount: '2',
    config: on('postgres'),
    image: { repository: 'registry.{{ .Values.global.domain }}/dex/narthex', tag: null, digest: 'sha256:ab' },
    ...Object.fromEntries(
      ['env', 'resources', 'securityContext', 'volumes', 'strategy', 'httpRoute'].map((key) => [key, null]),
    ),
  });
  expect(Deployment.spec.replicas).toBe(2);
  expect(Deployment.spec.template.spec.containers[0]).toMatchObject({
    image: 'registry.example.com/dex/narthex@sha256:ab',
    securityContext: { readOnlyRootFilesystem: true },
  });
});

test('values stay text, and templates in the config stay whole', async () => {
  const odd = 'no: "x"\n- {{ y }} #z';
  const action = `{{ getenv "ISSUER" | required "${'a b: c #d '.repeat(30)}" }}`;
  const config = { issuer: action, storage: '{{ .Env.STORAGE }}', a: 'x{{ y: z }}', b: 'x{{ y #z }}', odd };
  const { Deployment, Secret } = await render({
    config,
    namespaceOverride: '007',
    env: { BIG: 10_000_000, NO: false, ODD: odd, TLS_CA: 'pem\n' },
    podAnnotations: { odd, scrape: true },
    commonLabels: { team: 1 },
  });
  const file = Buffer.from(Secret.data['config.yaml'], 'base64').toString();
  expect(file).toContain(action);
  expect(parse(file)).toEqual(config);
  expect(Deployment.metadata).toMatchObject({ namespace: '007', labels: { team: '1' } });
  const { metadata, spec } = Deployment.spec.template;
  expect(metadata.annotations).toMatchObject({ odd, scrape: 'true' });
  const env = Object.fromEntries(spec.containers[0].env.map(({ name, value }) => [name, value]));
  expect(env).toEqual({
    BIG: '10000000',
    NO: 'false',
    ODD: odd,
    TLS_CA: 'pem\n',
    STATE_DIRECTORY: '/var/lib/narthex',
  });
});

test('only the keys that need a restart change the pods', async () => {
  const before = await podOf({ config: on('postgres') });
  const after = (more) => podOf({ config: on('postgres', more) });
  expect(await after({ staticClients: [{ id: 'new' }], web: { allowedOrigins: ['*'] } })).toEqual(before);
  for (const more of [
    { storage: { type: 'postgres', config: { host: 'other' } } },
    { web: { https: ':5554' } },
    { grpc: { insecure: true } },
    { GRPC: { tlsClientCA: '/ca.pem' } },
  ]) {
    expect(await after(more)).not.toEqual(before);
  }
});

test('on SQLite the old pod stops first, and no empty folder hides a volume', async () => {
  const volumeMounts = [{ name: 'data', mountPath: '/var/' }];
  const { spec } = (await render({ config: on('sqlite3'), volumeMounts })).Deployment;
  expect(spec.strategy.rollingUpdate).toEqual({ maxSurge: 0, maxUnavailable: 1 });
  const paths = spec.template.spec.containers[0].volumeMounts.map(({ mountPath }) => mountPath);
  expect(paths).toEqual(['/etc/dex', '/tmp', '/var/']);
});

test('a Secret, an account and rights of your own replace those of the chart', async () => {
  const own = { create: false, name: 'own' };
  const { Deployment, ...rest } = await render({
    configSecret: own,
    serviceAccount: own,
    rbac: { createClusterScoped: false },
    securityContext: { readOnlyRootFilesystem: false },
  });
  expect(Object.keys(rest).sort()).toEqual(['Role', 'RoleBinding', 'Service']);
  expect(rest.RoleBinding.subjects).toMatchObject([{ name: 'own' }]);
  const { serviceAccountName, volumes, containers } = Deployment.spec.template.spec;
  expect([serviceAccountName, volumes[0].secret.secretName]).toEqual(['own', 'own']);
  expect(containers[0].securityContext.readOnlyRootFilesystem).toBe(false);
  expect(Object.keys(await render({ rbac: { create: false } })).join()).not.toContain('Role');
});

test.each([
  [{}, { maxUnavailable: 1 }],
  [{ maxUnavailable: 0 }, { maxUnavailable: 0 }],
  [{ minAvailable: '50%', maxUnavailable: 0 }, { minAvailable: '50%' }],
])('the disruption budget %j is %j', async (given, limit) => {
  const { PodDisruptionBudget } = await render({ podDisruptionBudget: { enabled: true, ...given } });
  expect(PodDisruptionBudget.spec).toEqual({ ...limit, selector: expect.anything() });
});

describe('the notes', () => {
  test.each([
    [{}, 'config.issuer is not set'],
    [{ config: on('memory') }, 'ends with its pod'],
    [{ config: on('sqlite3') }, 'ends with its pod'],
    [{ config: on('redis'), grpc: { enabled: true } }, 'loopback only'],
    [{ config: on('redis'), ingress: { enabled: true } }, 'clientRemoteIP'],
    [{ config: on('redis'), resources: { limits: { memory: '128Mi' } } }, 'raise it to 256Mi'],
    [{ config: on('redis'), configSecret: { create: false } }, '`config` is not used'],
  ])('warn of %j', async (values, warning) => {
    expect(await notesOf(values)).toContain(warning);
  });

  test('warn of nothing once each is mended', async () => {
    const notes = await notesOf({
      config: on('sqlite3', { grpc: { insecure: true }, web: { clientRemoteIP: { header: 'X-Real-IP' } } }),
      volumeMounts: [{ name: 'data', mountPath: '/var/lib/narthex' }],
      grpc: { enabled: true },
      ingress: { enabled: true },
      resources: { limits: { memory: '256Mi' } },
    });
    expect(notes).not.toContain('WARNING');
  });
});
