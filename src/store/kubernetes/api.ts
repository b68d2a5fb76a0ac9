import { z } from 'zod';
import { Failure, messageOf } from '../../../connectors/failure.ts';
import { type Cluster, ownCluster } from './cluster.ts';
import type { KubernetesConfig } from './config.ts';
import { Connection } from './connection.ts';
import { readKubeconfig } from './kubeconfig.ts';

export const GROUP = 'dex.coreos.com';

const PAGE_SIZE = 500;
const MAX_MESSAGE_LENGTH = 400;

export interface ApiReply {
  status: number;
  /** Undefined if it is not JSON. */
  body: unknown;
}

export interface Selection {
  labelSelector?: string;
  pageSize?: number;
}

const metadata = z.object({ continue: z.string().optional() });
const page = z.object({ metadata, items: z.array(z.unknown()) });
const expiredPage = z.object({ metadata: metadata.required() });
const refusal = z.object({ message: z.string() });

const aboutAnObject = z.object({ details: z.object({ kind: z.string(), name: z.string() }) });

/** A 404 may also mean that the CRD or the namespace is gone, which must not pass for "no such object". */
export const isNoSuchObject = ({ status, body }: ApiReply, plural: string): boolean =>
  status === 404 && aboutAnObject.safeParse(body).data?.details.kind === plural;

function jsonOf(bytes: Buffer): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    return undefined;
  }
}

function causeOf(status: number, message: string): string {
  if (/exceeded quota|database space exceeded/.test(message)) return 'store_full';
  return status === 401 || status === 403 ? 'store_denied' : 'store_down';
}

/** The objects of dex.coreos.com/v1 in one namespace. Every fault is an `unavailable` Failure. */
export class KubernetesApi {
  readonly place: string;
  readonly #connection: Connection;
  readonly #base: string;

  constructor({ kubeConfigFile }: KubernetesConfig, env: NodeJS.ProcessEnv) {
    let cluster: Cluster;
    try {
      cluster = kubeConfigFile ? readKubeconfig(kubeConfigFile) : ownCluster(env);
      this.#connection = new Connection(cluster, env);
    } catch (error) {
      const source = kubeConfigFile ? `the kubeconfig ${kubeConfigFile}` : 'storage.config.inCluster';
      throw new Failure('unavailable', 'store_down', `cannot use ${source}: ${messageOf(error)}`);
    }
    this.place = this.#connection.place;
    this.#base = `/apis/${GROUP}/v1/namespaces/${encodeURIComponent(cluster.namespace)}`;
  }

  /** Undefined if there is no such object. */
  async get(plural: string, name: string): Promise<unknown> {
    // No object has another kind of name, and "" or ".." would lead elsewhere.
    if (!/^[a-z\d][a-z\d.-]{0,252}$/.test(name)) return undefined;
    const reply = await this.call('GET', `${plural}/${name}`);
    if (isNoSuchObject(reply, plural)) return undefined;
    if (reply.status !== 200 || reply.body === undefined) throw this.failureOf(reply);
    return reply.body;
  }

  /** A page at a time. */
  async *list(plural: string, { labelSelector, pageSize = PAGE_SIZE }: Selection = {}): AsyncGenerator {
    const query = new URLSearchParams({ limit: `${pageSize}`, ...(labelSelector && { labelSelector }) });
    for (;;) {
      const reply = await this.call('GET', `${plural}?${query.toString()}`);
      // A list that outlasts etcd's history is told where to go on in the present.
      const found = reply.status === 200 ? page.safeParse(reply.body).data : undefined;
      const next = reply.status === 410 ? expiredPage.safeParse(reply.body).data : found;
      if (!next) throw this.failureOf(reply);
      yield* found?.items ?? [];
      if (!next.metadata.continue) return;
      query.set('continue', next.metadata.continue);
    }
  }

  /** A path that does not start with a slash is within the namespace. */
  async call(method: string, path: string, body?: object): Promise<ApiReply> {
    const reply = await this.#connection.call(method, path[0] === '/' ? path : `${this.#base}/${path}`, body);
    return { status: reply.status, body: jsonOf(reply.body) };
  }

  /** For a reply that the caller did not expect. */
  failureOf({ status, body }: ApiReply): Failure {
    const message = refusal.safeParse(body).data?.message ?? 'a reply that is not from the Kubernetes API';
    const detail = `${this.place} answered ${status}: ${message.slice(0, MAX_MESSAGE_LENGTH)}`;
    return new Failure('unavailable', causeOf(status, message), detail);
  }

  close(): Promise<void> {
    return this.#connection.close();
  }
}
