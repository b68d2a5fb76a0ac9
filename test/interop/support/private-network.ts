import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { atEnd } from '../../support/cleanup.ts';

const RESIDENT = fileURLToPath(new URL('private-network-resident.ts', import.meta.url));

/**
 * A network with nothing but loopback, where a server can take 0.0.0.0:5556 as it does in a container.
 * `ask(name, ...args)` calls a function of the process that lives there, one call at a time.
 */
export async function startPrivateNetwork() {
  const script = 'ip link set lo up && exec "$0" --import tsx "$1"';
  const resident = spawn('unshare', ['--net', 'sh', '-c', script, process.execPath, RESIDENT], {
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
  });
  atEnd(() => resident.kill());
  const exited = once(resident, 'exit').then(([code]) => [{ error: `the network ended with ${code}` }]);
  async function answer() {
    const [{ value, error }] = await Promise.race([once(resident, 'message'), exited]);
    if (error) throw new Error(error);
    return value;
  }
  await answer();
  return {
    pid: resident.pid,
    ask(name, ...args) {
      resident.send({ name, args });
      return answer();
    },
  };
}
