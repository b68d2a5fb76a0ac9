import { parentPort } from 'node:worker_threads';
import { Failure, messageOf } from '../failure.ts';
import { perform, type Task } from './response/parsing-tasks.ts';
import type { WorkerAnswer } from './response/worker-queue.ts';

async function answer(task: Task): Promise<WorkerAnswer> {
  try {
    return { result: await perform(task) };
  } catch (error) {
    const { kind, code, message, fields } =
      error instanceof Failure ? error : new Failure('unavailable', 'internal_error', messageOf(error));
    return { failure: { kind, code, message, fields } };
  }
}

parentPort?.on('message', (task: Task) => {
  void answer(task).then((result) => parentPort?.postMessage(result));
});
