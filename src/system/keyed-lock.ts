/** Runs work one after the other for each key. */
export class KeyedLock {
  readonly #last = new Map<string, Promise<unknown>>();

  isHeld = (key: string): boolean => this.#last.has(key);

  run<T>(key: string, work: () => Promise<T>): Promise<T> {
    const result = (this.#last.get(key) ?? Promise.resolve()).then(work);
    const done = result
      .catch(() => {})
      .then(() => {
        if (this.#last.get(key) === done) this.#last.delete(key);
      });
    this.#last.set(key, done);
    return result;
  }

  /** Resolves at its turn, to the function that ends it. */
  acquire(key: string): Promise<() => void> {
    return new Promise((hasTurn) => void this.run(key, () => new Promise<void>((release) => hasTurn(release))));
  }

  /** Resolves when all that was begun has ended. */
  async idle(): Promise<void> {
    while (this.#last.size) await Promise.all(this.#last.values());
  }
}
