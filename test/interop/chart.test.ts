import { describe, expect, test, vi } from 'vitest';
import { client, TestApp } from '../support/app.ts';
import { narthex as run, serve } from '../support/cli.ts';
import { account, enterPassword } from '../support/local-accounts.ts';
import { freePort } from '../support/ports.ts';
import { dexOn } from '../takeover/dex.ts';
import { CHART, chartOf, helm, secretVolume } from './support/helm.ts';
import { kubernetesDex } from './support/kubernetes-dex.ts';
import { startKubernetes } from './support/kubernetes.ts';

const cluster = await startKubernetes();
const NAME = 'sso-dex';
const PATIENCE = { timeout: 30_000, interval: 100 };

/** The release `sso` in a namespace that admits only restricted pods. */
async function releaseIn(namespace, configWith) {
  const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
  await cluster.admin('PATCH', `/api/v1/namespaces/${namespace}`, { metadata: { labels } });
  const { kubeConfigFile } = configWith({ user: { token: 'admin-token' } });
  const flags = ['--kubeconfig', kubeConfigFile, '--namespace', namespace];
  const pathOf = (api, plural) => `${api}/namespaces/${namespace}/${plural}`;
  const read = async (api, plural, name = NAME) =>
    (await cluster.admin('GET', `${pathOf(api, plural)}/${name}`)).body;
  return {
    pathOf,
    read,
    apply: (values, chart = CHART) => helm(['upgrade', '--install', 'sso', chart, ...flags], values),
    template: async () => (await read('/apis/apps/v1', 'deployments')).spec.template,
    admit: (pod) =>
      cluster.admin('POST', `${pathOf('/api/v1', 'pods')}?dryRun=All`, {
        metadata: { ...pod.metadata, name: 'pod' },
        spec: pod.spec,
      }),
    async may(verb, resource, group = 'dex.coreos.com') {
      const user = `system:serviceaccount:${namespace}:${NAME}`;
      const spec = { user, resourceAttributes: { namespace, verb, group, resource } };
      const path = '/apis/authorization.k8s.io/v1/subjectaccessreviews';
      return (await cluster.admin('POST', path, { spec })).body.status.allowed;
    },
  };
}

/** What an upgrade meets of a release of Dex's chart. */
function dexRelease() {
  const metadata = { name: NAME };
  const labels = { 'app.kubernetes.io/name': 'dex', 'app.kubernetes.io/instance': 'sso' };
  const containers = [{ name: 'dex', image: 'dex', args: ['dex', 'serve', '/etc/dex/config.yaml'] }];
  const rules = [{ apiGroups: ['dex.coreos.com'], resources: ['*'], verbs: ['*'] }];
  const spec = {
    selector: { matchLabels: labels },
    template: { metadata: { labels }, spec: { containers } },
  };
  return chartOf('dex', [
    { apiVersion: 'apps/v1', kind: 'Deployment', metadata, spec },
    { apiVersion: 'rbac.authorization.k8s.io/v1', kind: 'Role', metadata, rules },
  ]);
}

describe("an upgrade from Dex's chart, on the kubernetes store", async () => {
  const dex = dexOn(await kubernetesDex(cluster));
  const release = await releaseIn(dex.namespace, dex.configWith);
  const ports = { 5556: await freePort(), 5558: await freePort() };
  const issuer = `http://127.0.0.1:${ports[5556]}/dex`;
  const telemetry = (path) => fetch(`http://127.0.0.1:${ports[5558]}${path}`);
  const volume = secretVolume();
  let narthex, podEnv;

  const values = (more = {}) => ({
    env: { APP_SECRET: 'app-secret' },
    config: {
      issuer,
      // A pod would say inCluster, which reads fixed paths.
      storage: { type: 'kubernetes', config: { kubeConfigFile: '$ACCOUNT_KUBECONFIG' } },
      logger: { format: 'json' },
      oauth2: { skipApprovalScreen: true },
      enablePasswordDB: true,
      staticPasswords: [account('ann')],
      staticClients: [client({ secret: '{{ .Env.APP_SECRET }}' })],
      ...more,
    },
  });

  async function syncVolume() {
    const { volumes } = (await release.template()).spec;
    volume.update(await release.read('/api/v1', 'secrets', volumes[0].secret.secretName));
  }

  /** Does the kubelet's part: the pod's arguments, variables, config and account, on loopback. */
  async function startPod() {
    const { serviceAccountName, containers } = (await release.template()).spec;
    const [{ args, env, volumeMounts }] = containers;
    const tokenPath = `${release.pathOf('/api/v1', 'serviceaccounts')}/${serviceAccountName}/token`;
    const { token } = (await cluster.admin('POST', tokenPath, { spec: {} })).body.status;
    expect(volumeMounts[0]).toEqual({ name: 'config', mountPath: '/etc/dex', readOnly: true });
    await syncVolume();
    const [program, command, first, ...rest] = args.map((arg) =>
      arg
        .replace(/^0\.0\.0\.0:(\d+)$/, (_, port) => `127.0.0.1:${ports[port]}`)
        .replace('/etc/dex', volume.folder),
    );
    expect(command).toBe('serve');
    const variables = Object.fromEntries(env.map(({ name, value }) => [name, value]));
    const { kubeConfigFile } = dex.configWith({ user: { token } });
    podEnv = { ...variables, ACCOUNT_KUBECONFIG: kubeConfigFile };
    return serve(first, { before: [program], args: rest, env: podEnv });
  }

  async function reloadWith(more, message) {
    const before = await release.template();
    await release.apply(values(more));
    expect(await release.template()).toEqual(before);
    await syncVolume();
    await vi.waitFor(() => expect(narthex.logs.map(({ msg }) => msg)).toContain(message), PATIENCE);
  }

  test('keeps the Deployment, and leaves Dex its rights until its pods are gone', async () => {
    const deployment = `${release.pathOf('/apis/apps/v1', 'deployments')}/${NAME}`;
    const report = (status) => cluster.admin('PATCH', `${deployment}/status`, { status });
    const rules = async () => (await release.read('/apis/rbac.authorization.k8s.io/v1', 'roles')).rules;
    await release.apply({}, dexRelease());
    const { uid } = (await cluster.admin('GET', deployment)).body.metadata;

    expect(await release.apply(values())).toContain("keeps Dex's right to write");
    expect((await report({ replicas: 2, updatedReplicas: 1 })).body.metadata.uid).toBe(uid);
    await release.apply(values());
    expect((await rules()).at(-1).verbs).toEqual(['*']);

    await report({ replicas: 1, updatedReplicas: 1 });
    await release.apply(values());
    await cluster.until(async () => !(await release.may('update', 'refreshtokens')));
    expect(await release.may('list', 'useridentities')).toBe(true);
    expect(await release.may('get', 'secrets', '')).toBe(false);
    expect(await release.may('delete', 'customresourcedefinitions', 'apiextensions.k8s.io')).toBe(false);
  });

  test('gives a pod that the restricted level admits', async () => {
    const pod = await release.template();
    expect((await release.admit(pod)).status).toBe(201);
    delete pod.spec.securityContext;
    expect((await release.admit(pod)).body.message).toContain('violates PodSecurity');
  });

  test("starts Narthex, which takes over Dex's objects and serves a login", async () => {
    await dex.rotateKeys({ alg: 'RS256' });
    await dex.client('reports');
    await dex.password('bob');
    const { token } = await dex.localLogin('bob', { clientID: 'reports' });
    narthex = await startPod();
    expect(narthex.logs).toContainEqual(expect.objectContaining({ msg: 'took over from Dex', clients: 1 }));
    expect((await new TestApp(issuer, 'reports').refresh(token)).claims.email).toBe('bob@example.com');

    const app = new TestApp(issuer);
    const params = { scope: 'openid email offline_access' };
    const { tokens } = await enterPassword(app, 'ann@example.com', { params });
    expect((await app.refresh(tokens.refresh_token)).claims.email).toBe('ann@example.com');
    expect((await app.post('/token/revocation', { token: tokens.refresh_token })).status).toBe(200);
    expect(JSON.stringify(narthex.logs)).not.toMatch(/store_denied|cannot be read/);
  });

  test('runs commands in the pod, though only flags give its addresses', async () => {
    const exec = (...args) => run([...args, `${volume.folder}/config.yaml`], { env: podEnv });
    const succeeded = (text) => ({ code: 0, stdout: expect.stringContaining(text) });
    expect(await exec('users', 'list')).toMatchObject(succeeded('ann@example.com'));
    expect(await exec('takeover', '--dry-run')).toMatchObject(succeeded('Dex'));
  });

  test('answers the probes', async () => {
    const [{ ports: named, startupProbe, livenessProbe, readinessProbe }] = (await release.template()).spec
      .containers;
    for (const { httpGet } of [startupProbe, livenessProbe, readinessProbe]) {
      expect(named).toContainEqual(expect.objectContaining({ name: httpGet.port, containerPort: 5558 }));
      expect((await telemetry(httpGet.path)).status).toBe(200);
    }
  });

  test('reloads a changed config in the same pod, and outlives a bad one', async () => {
    const signIn = async () => (await enterPassword(new TestApp(issuer), 'cy@example.com')).claims?.email;
    expect(await signIn()).toBeUndefined();
    await reloadWith({ staticPasswords: [account('cy')] }, 'config reloaded');
    expect(await signIn()).toBe('cy@example.com');

    await reloadWith({ issuer: 'nowhere' }, 'config not reloaded; the old one keeps serving');
    expect(await signIn()).toBe('cy@example.com');
    expect(await (await telemetry('/metrics')).text()).toContain('narthex_config_last_reload_successful 0');
  });
});

async function define(group, kind) {
  const plural = `${kind.toLowerCase()}s`;
  const schema = { openAPIV3Schema: { type: 'object', 'x-kubernetes-preserve-unknown-fields': true } };
  const versions = [{ name: 'v1', served: true, storage: true, schema }];
  await cluster.admin('POST', '/apis/apiextensions.k8s.io/v1/customresourcedefinitions', {
    metadata: {
      name: `${plural}.${group}`,
      annotations: { 'api-approved.kubernetes.io': 'unapproved, for a test' },
    },
    spec: { group, scope: 'Namespaced', names: { kind, plural }, versions },
  });
  await cluster.until(async () => (await cluster.admin('GET', `/apis/${group}/v1/${plural}`)).status === 200);
}

test('the API server takes a new release with everything switched on', async () => {
  await define('monitoring.coreos.com', 'ServiceMonitor');
  await define('gateway.networking.k8s.io', 'HTTPRoute');
  const { name, configWith } = await cluster.namespace();
  const { apply, read, admit } = await releaseIn(name, configWith);
  const [enabled, host, annotations] = [true, '{{ .Release.Name }}.example.com', { note: 'kept' }];
  const placement = {
    imagePullSecrets: [{ name: 'pull' }],
    priorityClassName: 'system-cluster-critical',
    hostAliases: [{ ip: '192.0.2.1', hostnames: ['idp.example.com'] }],
    nodeSelector: { pool: 'auth' },
    affinity: { podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [{ topologyKey: 'a' }] } },
    tolerations: [{ key: 'auth', operator: 'Exists' }],
    topologySpreadConstraints: [{ maxSkew: 1, topologyKey: 'zone', whenUnsatisfiable: 'ScheduleAnyway' }],
  };
  const container = { envFrom: [{ secretRef: { name: 'keys' } }], resources: { limits: { memory: '1Gi' } } };
  const egressRules = [{ ports: [{ port: 443 }] }];
  await apply({
    ...placement,
    ...container,
    fullnameOverride: 'all',
    serviceAccount: { annotations },
    configSecret: { name: 'config' },
    envVars: [{ name: 'NODE', valueFrom: { fieldRef: { fieldPath: 'spec.nodeName' } } }],
    volumes: [{ name: 'tmp', emptyDir: {} }],
    volumeMounts: [{ name: 'tmp', mountPath: '/tmp' }],
    podSecurityContext: { fsGroup: 1_000_660_000 },
    https: { enabled },
    grpc: { enabled },
    service: { type: 'LoadBalancer', ports: { http: { port: 80, nodePort: 30_080 } } },
    ingress: { enabled, hosts: [{ host, paths: [{ path: '/' }] }], tls: [{ hosts: [host] }] },
    httpRoute: { enabled, parentRefs: [{ name: 'gateway' }] },
    autoscaling: { enabled, targetMemoryUtilizationPercentage: 70 },
    podDisruptionBudget: { enabled, minAvailable: 1 },
    networkPolicy: { enabled, egressRules },
    serviceMonitor: { enabled, interval: '10s', metricRelabelings: [{ replacement: host }] },
  });
  const specOf = async (group, plural) => (await read(group, plural, 'all')).spec;

  const pod = (await specOf('/apis/apps/v1', 'deployments')).template;
  expect(pod.spec).toMatchObject({ ...placement, containers: [container] });
  expect(pod.spec.containers[0].args.join(' ')).toContain('0.0.0.0:5554 --grpc-addr 0.0.0.0:5557');
  expect((await admit(pod)).status).toBe(201);
  expect((await read('/api/v1', 'serviceaccounts', 'all')).metadata.annotations).toMatchObject(annotations);
  expect((await specOf('/api/v1', 'services')).ports).toMatchObject([
    { port: 80, nodePort: 30_080, targetPort: 'http' },
    { port: 5554, targetPort: 'https' },
    { port: 5557, targetPort: 'grpc' },
    { port: 5558, name: 'telemetry' },
  ]);
  const backend = { service: { name: 'all', port: { number: 80 } } };
  expect(await specOf('/apis/networking.k8s.io/v1', 'ingresses')).toMatchObject({
    tls: [{ hosts: ['sso.example.com'] }],
    rules: [{ host: 'sso.example.com', http: { paths: [{ backend }] } }],
  });
  expect(await specOf('/apis/gateway.networking.k8s.io/v1', 'httproutes')).toMatchObject({
    parentRefs: [{ name: 'gateway' }],
    rules: [{ backendRefs: [{ name: 'all', port: 80 }] }],
  });
  expect((await specOf('/apis/autoscaling/v2', 'horizontalpodautoscalers')).metrics).toHaveLength(2);
  expect((await specOf('/apis/policy/v1', 'poddisruptionbudgets')).minAvailable).toBe(1);
  expect((await specOf('/apis/networking.k8s.io/v1', 'networkpolicies')).egress).toMatchObject(egressRules);
  expect((await specOf('/apis/monitoring.coreos.com/v1', 'servicemonitors')).endpoints).toEqual([
    {
      port: 'telemetry',
      path: '/metrics',
      interval: '10s',
      metricRelabelings: [{ replacement: 'sso.example.com' }],
    },
  ]);
});
