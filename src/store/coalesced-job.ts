/** Lets many callers share one slow job, such as a disk sync. Each gets a run that began after its call. */
export class CoalescedJob {
  #running: Promise<void> | undefined;
  #next: Promise<void> | undefined;

  constructor(private readonly job: () => Promise<void>) {}

  request(): Promise<void> {
    if (this.#next) return this.#next;
    if (!this.#running) return this.#start();
    const start = (): Promise<void> => {
      this.#next = undefined;
      return this.#start();
    };
    return (this.#next = this.#running.then(start, start));
  }

  /** Waits for the runs that were already requested. */
  async join(): Promise<void> {
    await (this.#next ?? this.#running);
  }

  #start(): Promise<void> {
    return (this.#running = this.job().finally(() => (this.#running = undefined)));
  }
}
