import { messageOf } from '../../connectors/failure.ts';
import { limitHeapGrowth } from './heap.ts';
import { startService } from './service.ts';
import type { ServiceOptions } from './service.ts';
import { notifyReady } from './systemd.ts';

/** Ties a service to this process's signals, and resolves once it has drained. */
export async function runUntilStopped(options: ServiceOptions): Promise<void> {
  const starting = startService(options);
  // Set before the start ends, so that an early signal waits for it instead of killing the process.
  process.on(
    'SIGHUP',
    () =>
      void starting.then(
        (service) => service.reload(),
        () => {},
      ),
  );
  const stopSignal = new Promise<string>((resolve) =>
    process.once('SIGTERM', resolve).once('SIGINT', resolve),
  );
  // A log reader that went away must not end everyone's logins.
  process.stderr.on('error', () => {});

  const service = await starting;
  const { log } = service;
  process.on('unhandledRejection', (error) =>
    log.error('a background task failed', { detail: messageOf(error) }),
  );
  notifyReady(options.env, log);
  limitHeapGrowth();

  log.info('stopping', { signal: await stopSignal });
  await service.stop();
  log.info('stopped');
}
