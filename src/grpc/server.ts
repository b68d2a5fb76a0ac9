import { fileURLToPath } from 'node:url';
import { Server, ServerCredentials, status } from '@grpc/grpc-js';
import type { handleUnaryCall, ServerUnaryCall, ServiceDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { Failure, messageOf } from '../../connectors/failure.ts';
import type { Logger } from '../../connectors/services.ts';
import type { Store } from '../store/store.ts';
import type { Observer } from '../telemetry/observer.ts';
import { CallError } from './call.ts';
import type { CallContext, Calls } from './call.ts';
import type { GrpcConfig } from './config.ts';
import { addressToBind } from './exposure.ts';
import { GrpcListener } from './listener.ts';

const PROTO = fileURLToPath(new URL('api.proto', import.meta.url));
const DRAIN_MS = 10_000;
const LIMITS = { 'grpc.max_receive_message_length': 1024 * 1024, 'grpc.max_concurrent_streams': 100 };

interface Parts {
  /** These two are asked anew each time, so that a reload takes effect. */
  calls(this: void): Calls;
  settings(this: void): GrpcConfig;
  store: Store;
  observer: Observer;
  log: Logger;
}

function refusalOf(error: unknown): CallError {
  if (error instanceof CallError) return error;
  return error instanceof Failure && error.kind === 'unavailable'
    ? new CallError(status.UNAVAILABLE, 'Narthex or its store is unavailable; try again')
    : new CallError(status.INTERNAL, "the call failed; Narthex's log says why");
}

/** `NOT_FOUND` as `NotFound`, which is how Dex's metrics spell it. */
const goName = (code: status): string =>
  code === status.OK
    ? 'OK'
    : status[code].toLowerCase().replace(/(?:^|_)(.)/g, (_, next: string) => next.toUpperCase());

function callerOf(call: ServerUnaryCall<unknown, object>): Record<string, string | undefined> {
  const name = call.getAuthContext().sslPeerCertificate?.subject?.CN;
  return { peer: call.getPeer(), caller: name && String(name) };
}

function handlerOf(method: string, { calls, store, observer, log }: Parts): handleUnaryCall<unknown, object> {
  return (call, reply) => {
    const who = { method, ...callerOf(call) };
    const changed: CallContext['changed'] = (fields) => log.info('changed over gRPC', { ...who, ...fields });
    const respond = async (): Promise<void> => {
      try {
        const response = await calls()[method]?.(call.request as never, { changed });
        await store.flush();
        observer.grpcCall(method, goName(status.OK));
        reply(null, response);
      } catch (error) {
        const { code, message } = refusalOf(error);
        const level = error instanceof CallError ? 'debug' : 'error';
        log[level]('gRPC call failed', { ...who, detail: messageOf(error).slice(0, 1000) });
        observer.grpcCall(method, goName(code));
        // The message travels in a trailer, and clients drop a connection whose trailers pass 8 KiB.
        reply({ code, details: Buffer.from(message).toString('utf8', 0, 2000) });
      }
    };
    void respond();
  };
}

/** Serves `api.Dex`. */
export async function startGrpc(parts: Parts): Promise<{ reload(): void; stop(): Promise<void> }> {
  const { calls, settings, log } = parts;
  const { reflection } = settings();
  const addr = addressToBind(settings());
  if (!addr) throw new Error('grpc.addr is not set');
  const definition = loadSync(PROTO, { defaults: true, longs: Number });
  const server = new Server({ ...LIMITS, 'grpc.enable_channelz': 0 });
  server.addService(
    definition['api.Dex'] as ServiceDefinition,
    Object.fromEntries(Object.keys(calls()).map((method) => [method, handlerOf(method, parts)])),
  );
  if (reflection) new (await import('@grpc/reflection')).ReflectionService(definition).addToServer(server);

  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  const listener = new GrpcListener(addr, settings, (socket) => injector.injectConnection(socket), log);
  await listener.open();
  return {
    reload: () => listener.reload(),
    async stop() {
      listener.close();
      const deadline = setTimeout(() => listener.hangUp(), DRAIN_MS);
      await new Promise((resolve) => server.tryShutdown(resolve));
      clearTimeout(deadline);
      listener.hangUp();
    },
  };
}
