import type { X509Certificate } from 'node:crypto';
import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import { VERSION } from './version.ts';
import type { Observer } from './observer.ts';

const METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS']);
const REQUEST_LABELS = ['code', 'method', 'handler'] as const;

/** A silent store can take as long to fail as Prometheus gives the whole scrape. */
const STORE_WAIT_MS = 1000;

type Certificates = () => Promise<Map<string, X509Certificate[]>>;

/** A store that is down must not take the other metrics with it. A late update shows at the next scrape. */
function briefly(update: () => Promise<void>): () => Promise<void> {
  return () =>
    new Promise((resolve) => {
      setTimeout(resolve, STORE_WAIT_MS).unref();
      update().then(resolve, () => resolve());
    });
}

/** Dex's metrics under Dex's names, so that dashboards keep working, and ours under `narthex_`. */
export class Metrics implements Observer {
  readonly registry = new Registry();
  readonly #requests = new Counter(this.#named('http_requests_total', 'HTTP requests.', REQUEST_LABELS));
  readonly #durations = new Histogram({
    ...this.#named('request_duration_seconds', 'Time to answer a request.', REQUEST_LABELS),
    buckets: [0.25, 0.5, 1, 2.5, 5, 10],
  });
  readonly #sizes = new Histogram({
    ...this.#named('response_size_bytes', 'Size of a reply.', REQUEST_LABELS),
    buckets: [200, 500, 900, 1500],
  });
  readonly #grpcCalls = new Counter(
    this.#named('grpc_server_handled_total', 'Finished gRPC calls.', [
      'grpc_code',
      'grpc_method',
      'grpc_service',
      'grpc_type',
    ]),
  );
  readonly #logins = new Counter(
    this.#named('narthex_logins_total', 'Logins by outcome.', ['connector', 'client', 'outcome']),
  );
  readonly #upstreamCalls = new Histogram({
    ...this.#named('narthex_upstream_request_duration_seconds', 'Time of a call to an IdP.', ['connector']),
    buckets: [0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10],
  });
  readonly #reloaded = new Gauge(
    this.#named(
      'narthex_config_last_reload_successful',
      '0 while the file holds a config that was refused.',
      [],
    ),
  );

  constructor(certificates: Certificates, isHealthy: () => Promise<boolean>) {
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 100 });
    this.reloaded(true);
    const build = new Gauge(
      this.#named('dex_build_info', 'Always 1.', ['version', 'go_version', 'platform']),
    );
    build.set(
      {
        version: VERSION,
        go_version: `node${process.versions.node}`,
        platform: `${process.platform}/${process.arch}`,
      },
      1,
    );

    const storage: Gauge = new Gauge({
      ...this.#named('narthex_storage_healthy', '0 while the store fails the readiness check.', []),
      collect: briefly(async () => storage.set(Number(await isHealthy()))),
    });
    storage.set(1);

    const expiry: Gauge = new Gauge({
      ...this.#named('narthex_certificate_expiry_seconds', 'Time until a certificate expires.', [
        'owner',
        'fingerprint',
      ]),
      collect: briefly(async () => {
        const held = await certificates();
        expiry.reset();
        for (const [owner, list] of held) {
          for (const { fingerprint256, validTo } of list) {
            const fingerprint = fingerprint256.replaceAll(':', '').slice(0, 16).toLowerCase();
            expiry.set({ owner, fingerprint }, Math.floor((Date.parse(validTo) - Date.now()) / 1000));
          }
        }
      }),
    });
  }

  request(
    { handler, method, code }: Parameters<Observer['request']>[0],
    seconds: number,
    bytes: number,
  ): void {
    const labels = {
      code,
      method: METHODS.has(method) ? method.toLowerCase() : 'unknown',
      handler: handler.replace(/^\/(auth|callback)\/(?::id|local)/, '/$1/{connector}'),
    };
    this.#requests.inc(labels);
    this.#durations.observe(labels, seconds);
    this.#sizes.observe(labels, bytes);
  }

  login(labels: Parameters<Observer['login']>[0]): void {
    this.#logins.inc(labels);
  }

  upstreamCall(connector: string, seconds: number): void {
    this.#upstreamCalls.observe({ connector }, seconds);
  }

  grpcCall(method: string, code: string): void {
    this.#grpcCalls.inc({
      grpc_code: code,
      grpc_method: method,
      grpc_service: 'api.Dex',
      grpc_type: 'unary',
    });
  }

  reloaded(succeeded: boolean): void {
    this.#reloaded.set(Number(succeeded));
  }

  #named(
    name: string,
    help: string,
    labelNames: readonly string[],
  ): { name: string; help: string; labelNames: readonly string[]; registers: Registry[] } {
    return { name, help, labelNames, registers: [this.registry] };
  }
}
