import type { X509Certificate } from 'node:crypto';
import type { RequestListener } from 'node:http';
import { Failure, messageOf } from '../../connectors/failure.ts';
import type { Logger } from '../../connectors/services.ts';
import { ConfigError, formatFinding } from '../config/finding.ts';
import { addressToBind } from '../grpc/exposure.ts';
import { describeAddress } from '../inbound/address.ts';
import { loadConfig } from './config/load.ts';
import type { LoadedConfig } from './config/load.ts';
import { createOutbound } from '../outbound/http.ts';
import { DexStore } from '../takeover/dex-store/dex-store.ts';
import { noteServed, openServerStore } from '../takeover/first-start.ts';
import { Health } from '../telemetry/health.ts';
import { createLogger } from '../telemetry/logger.ts';
import type { LogOutput, ReloadableLogger } from '../telemetry/logger.ts';
import type { Metrics } from '../telemetry/metrics.ts';
import { NO_OBSERVER } from '../telemetry/observer.ts';
import { VERSION } from '../telemetry/version.ts';
import { openBroker } from './broker.ts';
import type { Broker, Infrastructure } from './broker.ts';
import { describeChanges, keysNeedingRestart } from './config/changes.ts';
import { FileWatch } from '../config/file-watch.ts';
import { listen } from './listener.ts';
import type { Listener } from './listener.ts';
import type { TlsListener } from './tls-listener.ts';

export interface ServiceOptions {
  configFile: string;
  env: NodeJS.ProcessEnv;
  logOutput: LogOutput;
  /** Addresses from the command line. */
  overrides?: Parameters<typeof loadConfig>[2];
  /** Reload when the config, or a file that it names, changes. */
  watch?: boolean;
}

const SWEEP_INTERVAL_MS = 60_000;

const TRIES_AT_A_LOCK = 20;

/** A start waits longer than a request: a busy Dex on the same SQLite file holds its lock nearly all the time. */
async function despiteLocks<Result>(step: () => Promise<Result>): Promise<Result> {
  for (let tries = 1; ; tries++) {
    try {
      return await step();
    } catch (error) {
      if (tries === TRIES_AT_A_LOCK || !(error instanceof Failure) || error.code !== 'store_locked')
        throw error;
    }
  }
}

/** A running Narthex: the store, the sockets, and the broker that the last good config describes. */
export class Service {
  readonly log: ReloadableLogger;
  readonly #atStart: LoadedConfig;
  /** Run last to first. */
  readonly #stops: (() => unknown)[] = [];
  readonly #listeners: Listener[] = [];
  #running: { broker: Broker; infrastructure: Infrastructure } | undefined;
  #tls: TlsListener | undefined;
  #grpc: { reload(): void } | undefined;
  #metrics: Metrics | undefined;
  #watch: FileWatch | undefined;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(private readonly options: ServiceOptions) {
    this.#atStart = this.#load();
    this.log = createLogger(this.#atStart.config.logger, options.logOutput);
  }

  get broker(): Broker {
    if (!this.#running) throw new Error('the service is not running');
    return this.#running.broker;
  }

  async start(): Promise<void> {
    const { log } = this;
    const { env } = this.options;
    const { config, files } = this.#atStart;
    logWarnings(log, this.#atStart);

    const dex = new DexStore(config.storage, { log, env });
    const store = await despiteLocks(() => openServerStore(config, { dex, log, env }));
    const outbound = createOutbound({ env });
    const sweeper = setInterval(() => {
      store
        .sweep()
        .catch((error: unknown) => log.warn('expired rows were not swept', { detail: messageOf(error) }));
    }, SWEEP_INTERVAL_MS).unref();
    this.#stops.push(
      () => store.close(),
      () => dex.close(),
      () => outbound.close(),
      () => clearInterval(sweeper),
    );

    const health = new Health(store, log);
    const isHealthy = (): Promise<boolean> => health.isHealthy();
    if (config.telemetry.http) {
      const { Metrics } = await import('../telemetry/metrics.ts');
      this.#metrics = new Metrics(() => this.#certificates(), isHealthy);
    }
    const observer = this.#metrics ?? NO_OBSERVER;
    const infrastructure = {
      store,
      dex,
      log,
      observer,
      env,
      http: outbound.client,
      isHealthy,
    };
    this.#running = { broker: await despiteLocks(() => openBroker(config, infrastructure)), infrastructure };
    this.#stops.push(() => this.broker.close());
    await store.flush();
    await this.#listen(infrastructure, health);
    await despiteLocks(() => noteServed(store));

    if (this.options.watch) {
      this.#watch = new FileWatch(() => void this.reload());
      this.#watch.follow([...files, ...this.broker.pageFiles]);
    }
    log.info('ready', { version: VERSION, issuer: config.issuer, storage: config.storage.type });
  }

  /** Never fails: a bad config is logged, and the old one keeps serving. */
  reload(): Promise<void> {
    return this.#enqueue(async () => {
      try {
        if (this.#running) await this.#swap(this.#running);
      } catch (error) {
        this.#metrics?.reloaded(false);
        // The kubelet may bring a new Secret's file later than the config that names it.
        if (error instanceof ConfigError) this.#watch?.followAlso(error.files);
        this.log.error('config not reloaded; the old one keeps serving', {
          problems: messageOf(error).split('\n'),
        });
      }
    });
  }

  /** Finishes the requests under way first. */
  stop(): Promise<void> {
    return this.#enqueue(async () => {
      this.#watch?.stop();
      await Promise.all(this.#listeners.splice(0).map((listener) => listener.drain()));
      for (const stop of this.#stops.splice(0).reverse()) {
        try {
          await stop();
        } catch (error) {
          this.log.warn('a part did not stop cleanly', { detail: messageOf(error) });
        }
      }
      this.#running = undefined;
    });
  }

  #load(): LoadedConfig {
    return loadConfig(this.options.configFile, this.options.env, this.options.overrides);
  }

  #enqueue(work: () => Promise<void>): Promise<void> {
    const done = this.#queue.then(work);
    this.#queue = done;
    return done;
  }

  async #listen(infrastructure: Infrastructure, health: Health): Promise<void> {
    const { web, telemetry, grpc } = this.#atStart.config;
    const handle: RequestListener = (request, response) => this.broker.handle(request, response);
    if (web.http) this.#listeners.push(await listen('web.http', web.http, handle));
    if (web.https) {
      this.#tls = await (await import('./tls-listener.ts')).listenTls(web.https, web, handle, this.log);
      this.#listeners.push(this.#tls);
    }
    if (grpc.addr) {
      const { serveGrpc } = await import('./grpc.ts');
      const server = await serveGrpc(() => this.broker, infrastructure, this.options.env);
      this.#grpc = server;
      this.#listeners.push({ drain: () => server.stop() });
    }
    // Last, so that it reports readiness only when all else listens.
    if (telemetry.http && this.#metrics) {
      const { telemetryHandler } = await import('../telemetry/routes.ts');
      this.#listeners.push(
        await listen('telemetry.http', telemetry.http, telemetryHandler(this.#metrics, health)),
      );
    }
    const addresses = {
      http: web.http,
      https: web.https,
      grpc: addressToBind(grpc),
      telemetry: telemetry.http,
    };
    for (const [server, address] of Object.entries(addresses)) {
      if (address) this.log.info('listening on', { server, address: describeAddress(address) });
    }
  }

  async #swap({
    broker: old,
    infrastructure,
  }: {
    broker: Broker;
    infrastructure: Infrastructure;
  }): Promise<void> {
    const loaded = this.#load();
    // The store stays the one that was opened, and persistent NameIDs depend on its type.
    const config = { ...loaded.config, storage: this.#atStart.config.storage };
    const useCertificate = config.web.https && this.#tls?.prepare(config.web);
    this.#running = { broker: await openBroker(config, infrastructure), infrastructure };
    useCertificate?.();
    old.close();
    this.log.configure(config.logger);
    this.#watch?.follow([...loaded.files, ...this.broker.pageFiles]);
    this.#grpc?.reload();
    this.#metrics?.reloaded(true);

    logWarnings(this.log, loaded);
    const keys = keysNeedingRestart(this.#atStart.config, loaded.config);
    if (keys.length > 0) this.log.warn('these keys take effect only after a restart', { keys });
    this.log.info('config reloaded', { changes: describeChanges(old.config, config) });
  }

  async #certificates(): Promise<Map<string, X509Certificate[]>> {
    return (await this.broker.certificates()).set('web', this.#tls ? [this.#tls.certificate()] : []);
  }
}

function logWarnings(log: Logger, { warnings }: LoadedConfig): void {
  for (const warning of warnings) log.warn('config warning', { detail: formatFinding(warning) });
}

export async function startService(options: ServiceOptions): Promise<Service> {
  const service = new Service(options);
  try {
    await service.start();
    return service;
  } catch (error) {
    await service.stop();
    throw error;
  }
}
