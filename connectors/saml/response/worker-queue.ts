import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { Failure, messageOf, type FailureKind } from '../../failure.ts';
import { FairQueue } from '../../kit/fair-queue.ts';
import type { Fields } from '../../services.ts';
import type { Results, Task } from './parsing-tasks.ts';

type Result = Results[Task['type']];

export type WorkerAnswer =
  { result: Result } | { failure: { kind: FailureKind; code: string; message: string; fields: Fields } };

interface Job {
  task: Task;
  resolve(result: Result): void;
  reject(failure: Failure): void;
}

const MAX_WAITING = 64;
const IDLE_MS = 60_000;

/** Performs one task at a time, on a thread that lives only while it is needed. */
export class WorkerQueue {
  readonly #waiting = new FairQueue<Job>(MAX_WAITING);
  #running: Job | undefined;
  #worker: Worker | undefined;
  #idle: NodeJS.Timeout | undefined;
  #closed = false;

  perform(task: Task, lane: string): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#waiting
        .add(lane, { task, resolve, reject })
        ?.reject(
          new Failure('unavailable', 'saml_busy', `${MAX_WAITING} large responses are waiting already`),
        );
      if (!this.#running) this.#next();
    });
  }

  close(): void {
    this.#closed = true;
    if (!this.#running) this.#stop();
  }

  #next(): void {
    clearTimeout(this.#idle);
    this.#running = this.#waiting.take();
    if (!this.#running) {
      this.#worker?.unref();
      this.#idle = setTimeout(() => this.#stop(), this.#closed ? 0 : IDLE_MS).unref();
      return;
    }
    try {
      this.#worker ??= this.#start();
      this.#worker.ref();
      this.#worker.postMessage(this.#running.task);
    } catch (error) {
      this.#lose(error);
    }
  }

  #start(): Worker {
    const worker = new Worker(createRequire(import.meta.url).resolve('#saml-worker'), {
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 4, maxOldGenerationSizeMb: 256 },
    });
    // A worker that was given up may still speak, and its answer is not for the job that runs now.
    const current = (): boolean => this.#worker === worker;
    return worker
      .on('message', (answer: WorkerAnswer) => current() && this.#settle(answer))
      .on('error', (error) => current() && this.#lose(error))
      .on('exit', (code) => current() && this.#lose(new Error(`it exited with ${code}`)));
  }

  #settle(answer: WorkerAnswer): void {
    if ('result' in answer) {
      this.#running?.resolve(answer.result);
    } else {
      const { kind, code, message, fields } = answer.failure;
      this.#running?.reject(new Failure(kind, code, message, { fields }));
    }
    this.#next();
  }

  #lose(error: unknown): void {
    this.#stop();
    const message = `the worker that reads large responses stopped: ${messageOf(error)}`;
    this.#running?.reject(new Failure('unavailable', 'saml_worker_lost', message, { cause: error }));
    this.#next();
  }

  #stop(): void {
    clearTimeout(this.#idle);
    void this.#worker?.terminate();
    this.#worker = undefined;
  }
}
