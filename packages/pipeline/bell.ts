/** Wakes the one loop on this thread that waits for it. A ring with no waiter is lost, so look before waiting. */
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
