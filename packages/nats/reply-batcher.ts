/**
 * Batches a server's replies. Waking the broker and the client costs more than sending a short message, so a server
 * that has prefetched items sends the replies for several items at once.
 */
import { after } from '../base/index.ts';
import type { Broker } from './broker.ts';

const MAX_DELAY_MS = 25;

export class ReplyBatcher {
  readonly #broker: Broker;
  readonly #pending: [subject: string, message: Uint8Array][] = [];
  #cancelTimer: (() => void) | undefined;

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  add(subject: string, message: Uint8Array): void {
    if (this.#pending.push([subject, message]) === 1)
      this.#cancelTimer = after(MAX_DELAY_MS, () => this.flush());
  }

  flush(): void {
    this.#cancelTimer?.();
    // If the broker's `max_payload` has fallen since `add`, the reply is dropped, and its item is delivered again.
    for (const [subject, message] of this.#pending.splice(0))
      if (message.length <= this.#broker.maxPayload) this.#broker.publish(subject, message);
  }
}
