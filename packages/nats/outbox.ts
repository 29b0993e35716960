/**
 * Answers that wait a moment for company. Waking the broker and the client costs more than a short message does, so a
 * server that has items in reserve answers for several at once.
 */
import { after } from '../base/index.ts';
import type { Broker } from './broker.ts';

const MAX_WAIT_MS = 25;

export class Outbox {
  readonly #broker: Broker;
  readonly #waiting: [subject: string, message: Uint8Array][] = [];
  #cancelTimer: (() => void) | undefined;

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  add(subject: string, message: Uint8Array): void {
    if (this.#waiting.push([subject, message]) === 1)
      this.#cancelTimer = after(MAX_WAIT_MS, () => this.send());
  }

  send(): void {
    this.#cancelTimer?.();
    // If the broker's limit has fallen meanwhile, the answer is lost, and its item is delivered again.
    for (const [subject, message] of this.#waiting.splice(0))
      if (message.length <= this.#broker.maxPayload) this.#broker.post(subject, message);
  }
}
