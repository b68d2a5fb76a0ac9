/** An amount that callers borrow from, in the order in which they ask. */
export class Semaphore {
  #free: number;
  readonly #waiting = new Set<{ amount: number; admit(): void }>();

  constructor(private readonly total: number) {
    this.#free = total;
  }

  /** Resolves to the function that gives it back, or to undefined after `waitMs`. More than the total takes it all. */
  borrow(asked: number, waitMs: number): Promise<(() => void) | undefined> {
    const amount = Math.min(asked, this.total);
    return new Promise((resolve) => {
      const admit = (): void => {
        clearTimeout(timer);
        this.#free -= amount;
        resolve(() => {
          this.#free += amount;
          this.#admitNext();
        });
      };
      const waiter = { amount, admit };
      const timer = setTimeout(() => {
        this.#waiting.delete(waiter);
        this.#admitNext();
        resolve(undefined);
      }, waitMs);
      this.#waiting.add(waiter);
      this.#admitNext();
    });
  }

  #admitNext(): void {
    for (const waiter of this.#waiting) {
      if (waiter.amount > this.#free) return;
      this.#waiting.delete(waiter);
      waiter.admit();
    }
  }
}
