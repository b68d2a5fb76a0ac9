import { execFile, spawn } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Agent, request } from 'undici';
import { stringify } from 'yaml';
import { makeAuthority } from '../../support/authority.ts';
import { atEnd, scratchFolder } from '../../support/cleanup.ts';
import { startHttpServer } from '../../support/http-server.ts';
import { freePort } from '../../support/ports.ts';

/** Where scripts/install-kubernetes puts the programs. */
const BIN = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'narthex/kubernetes-1.34.3/bin');
const RBAC = '/apis/rbac.authorization.k8s.io/v1';
const MAX_POLLS = 800;

// What Dex's Helm chart grants: the first in its namespace, and the second with rbac.createClusterScoped.
const OWN_OBJECTS = { apiGroups: ['dex.coreos.com'], resources: ['*'], verbs: ['*'] };
const CRDS = {
  apiGroups: ['apiextensions.k8s.io'],
  resources: ['customresourcedefinitions'],
  verbs: ['list', 'create'],
};

function run(program, flags) {
  const args = Object.entries(flags).map(([flag, value]) => `--${flag}=${String(value)}`);
  // Less garbage collection saves much of the tests' time.
  const child = spawn(join(BIN, program), args, { env: { GOGC: '400' } });
  const peer = { output: '', ended: false, signal: (signal) => child.kill(signal) };
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (peer.output += chunk));
  child.on('error', (error) => (peer.output += error.message));
  const closed = new Promise((done) => child.on('close', done)).then(() => (peer.ended = true));
  const kill = () => (child.kill('SIGKILL'), closed);
  atEnd(kill);
  return Object.assign(peer, { kill });
}

/** A kube-apiserver with RBAC and its etcd, on loopback, until the test file ends. */
export async function startKubernetes() {
  const folder = scratchFolder();
  const save = (name, text) => (writeFileSync(join(folder, name), text), join(folder, name));
  const authority = await makeAuthority('Cluster CA');
  const serving = await authority.issue('kube-apiserver');
  const accountKey = generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
  const accountKeyFile = save('accounts.key', accountKey.export({ type: 'sec1', format: 'pem' }));
  const [port, etcdUrl] = [await freePort(), `http://127.0.0.1:${await freePort()}`];
  const url = `https://127.0.0.1:${port}`;
  const dispatcher = new Agent({ connect: { ca: authority.cert } });
  atEnd(() => dispatcher.destroy());

  const etcd = run('etcd', {
    'data-dir': join(folder, 'etcd'),
    'listen-client-urls': etcdUrl,
    'advertise-client-urls': etcdUrl,
    'listen-peer-urls': `http://127.0.0.1:${await freePort()}`,
  });
  const server = run('kube-apiserver', {
    'etcd-servers': etcdUrl,
    'bind-address': '127.0.0.1',
    'advertise-address': '127.0.0.1',
    'secure-port': port,
    'endpoint-reconciler-type': 'none',
    // This etcd is too old to keep the watch cache up to date.
    'watch-cache': false,
    'tls-cert-file': save('server.crt', serving.cert),
    'tls-private-key-file': save('server.key', serving.key),
    'client-ca-file': save('ca.crt', authority.cert),
    'token-auth-file': save('tokens.csv', 'admin-token,admin,1,system:masters\n'),
    'authorization-mode': 'RBAC',
    'service-cluster-ip-range': '127.1.0.0/24',
    'service-account-issuer': url,
    'service-account-key-file': accountKeyFile,
    'service-account-signing-key-file': accountKeyFile,
  });

  async function admin(method, path, body?) {
    const type = method === 'PATCH' ? 'application/merge-patch+json' : 'application/json';
    const headers = { authorization: 'Bearer admin-token', 'content-type': type };
    const reply = await request(url + path, { dispatcher, method, headers, body: JSON.stringify(body) });
    const text = await reply.body.text();
    return { status: reply.statusCode, body: text.startsWith('{') ? JSON.parse(text) : text };
  }

  async function create(path, body) {
    const reply = await admin('POST', path, body);
    if (reply.status !== 201) throw new Error(`${path} answered ${JSON.stringify(reply)}`);
    return reply.body;
  }

  async function until(check) {
    for (let poll = 0; poll < MAX_POLLS && !server.ended && !etcd.ended; poll++) {
      if (await check().catch(() => false)) return;
      await setTimeout(100);
    }
    const output = etcd.output.slice(-2000) + server.output.slice(-2000);
    throw new Error(`Kubernetes is not ready (scripts/install-peers installs it):\n${output}`);
  }

  async function grant(namespace, kind, rule) {
    const base = kind === 'Role' ? `${RBAC}/namespaces/${namespace}/role` : `${RBAC}/clusterrole`;
    const metadata = { name: namespace };
    const user = `system:serviceaccount:${namespace}:dex`;
    await create(`${base}s`, { metadata, rules: [rule] });
    await create(`${base}bindings`, {
      metadata,
      roleRef: { kind, name: namespace },
      subjects: [{ kind: 'ServiceAccount', name: 'dex', namespace }],
    });
    const resourceAttributes = {
      namespace,
      group: rule.apiGroups[0],
      resource: rule.resources[0],
      verb: 'list',
    };
    const review = () =>
      create('/apis/authorization.k8s.io/v1/subjectaccessreviews', { spec: { user, resourceAttributes } });
    await until(async () => (await review()).status.allowed);
  }

  let made = 0;

  /** A namespace whose service account `dex` has the chart's rights. `config` is for `storage.config`. */
  async function namespace({ clusterScoped = true } = {}) {
    const name = `dex-${++made}`;
    const accounts = `/api/v1/namespaces/${name}/serviceaccounts`;
    await create('/api/v1/namespaces', { metadata: { name } });
    await create(accounts, { metadata: { name: 'dex' } });
    await grant(name, 'Role', OWN_OBJECTS);
    if (clusterScoped) await grant(name, 'ClusterRole', CRDS);
    const { token } = (await create(`${accounts}/dex/token`, { spec: {} })).status;

    /** A `storage.config` for this namespace, with another `user`, or changes to the `cluster`. */
    function configWith({ user = { token }, cluster = {} }: { user?; cluster? } = {}) {
      const kubeconfig = {
        clusters: [{ name: 'c', cluster: { server: url, 'certificate-authority': 'ca.crt', ...cluster } }],
        users: [{ name: 'u', user }],
        contexts: [{ name: 'x', context: { cluster: 'c', user: 'u', namespace: name } }],
        'current-context': 'x',
      };
      return { kubeConfigFile: save(`kubeconfig-${++made}`, stringify(kubeconfig)) };
    }
    const config = configWith();
    const flags = [`--kubeconfig=${config.kubeConfigFile}`, `--cache-dir=${join(folder, 'kubectl')}`];
    const kubectl = async (...args) =>
      (await promisify(execFile)(join(BIN, 'kubectl'), [...flags, ...args])).stdout;
    return { name, token, config, configWith, kubectl };
  }

  /** Stands before the API server, and notes each call. What `intercept` returns is answered in its place. */
  async function front() {
    const calls = [];
    const tap = { calls, intercept: undefined };
    const http = await startHttpServer(async (call) => {
      const { method, body, headers } = call;
      calls.push(call);
      const forged = await tap.intercept?.(call);
      if (forged) return forged;
      const reply = await request(url + call.url.pathname + call.url.search, {
        dispatcher,
        method,
        headers: { authorization: headers.authorization, 'content-type': 'application/json' },
        body,
      });
      const text = await reply.body.text();
      call.answered = true;
      return { status: reply.statusCode, body: text };
    });
    return Object.assign(tap, http, { cluster: { server: http.origin } });
  }

  await until(async () => (await admin('GET', '/readyz')).status === 200);
  return { url, authority, server, admin, until, namespace, front };
}
