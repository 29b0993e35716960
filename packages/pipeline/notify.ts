/**
 * Wakes the single async loop on this thread that waits for it. A `notify()` with no waiter is lost, so a loop must
 * check its condition before it calls `wait()`.
 */
export class Notify {
  #wake: (() => void) | undefined;

  wait(): Promise<void> {
    return new Promise((resolve) => (this.#wake = resolve));
  }

  notify(): void {
    this.#wake?.();
    this.#wake = undefined;
  }
}
