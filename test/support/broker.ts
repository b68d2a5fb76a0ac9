import { startService } from '../../src/service/service.ts';
import { TestApp } from './app.ts';
import { atEnd } from './cleanup.ts';
import { writeConfig } from './config-file.ts';
import { collectLog } from './log-lines.ts';

/** Runs the broker in this process, so `vi.setSystemTime` moves its clock. See `writeConfig`. */
export async function startBroker(configure, { env = {}, watch = false } = {}) {
  const config = await writeConfig(configure);
  const { logs, write, failureOf } = collectLog();
  const start = () => startService({ configFile: config.file, env, watch, logOutput: { write } });
  let service = await start();
  atEnd(() => service.stop());
  return {
    ...config,
    logs,
    failureOf,
    app: new TestApp(config.issuer),
    stop: () => service.stop(),
    async restart() {
      await service.stop();
      service = await start();
    },
    async reload(change = configure) {
      await config.rewrite(change);
      await service.reload();
    },
  };
}
