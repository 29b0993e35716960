import { inspect } from 'node:util';
import { share } from '../../codec/index.ts';
import { type RealtimeThread, recordOf } from '../../scheduler/index.ts';
import { ThreadRecordWord } from '../../threads/index.ts';
import type { Order, Reply } from './hand.ts';
import { startHelper } from './helper.ts';

export const KILLED = Symbol('killed');

/** A hand, as the thread that started it sees it. */
export class Hand {
  readonly thread: RealtimeThread;
  /** Its answer to its last order, or to being started. */
  answer: Promise<Reply | typeof KILLED>;
  /** Gives it an order, once it has answered the last. */
  readonly send: (order: Order) => Hand['answer'];

  constructor() {
    const { thread, port } = startHelper('runHand', 'stress');
    let settle: (answer: Reply | typeof KILLED) => void;
    let end: string | typeof KILLED | undefined;
    const expect = (): Hand['answer'] =>
      new Promise((resolve) => (end === undefined ? (settle = resolve) : resolve(end)));
    port.on('message', (reply: Reply) => settle(reply));
    thread.joinAsync().catch((error) => {
      port.close();
      settle((end = recordOf(thread).get(ThreadRecordWord.STOP) ? KILLED : inspect(error)));
    });
    this.thread = thread;
    this.answer = expect();
    this.send = (order) => {
      port.postMessage(share(order));
      return (this.answer = expect());
    };
  }
}

/** Hands are kept from round to round, since a thread takes longer to start than many rounds take to run. */
export class Crew {
  readonly #all = new Set<Hand>();
  #idle: Hand[] = [];

  /** Starts hands until `count` are idle, and resolves when those are ready. */
  async reserve(count: number): Promise<void> {
    for (const hand of this.#all) if (!hand.thread.isAlive()) this.#all.delete(hand);
    this.#idle = this.#idle.filter((hand) => this.#all.has(hand));
    while (this.#idle.length < count) {
      const hand = new Hand();
      this.#all.add(hand);
      this.#idle.push(hand);
    }
    await Promise.all(this.#idle.slice(0, count).map(({ answer }) => answer));
  }

  /** A hand that is ready, if there is one, and otherwise one that is starting. It leaves `spares` idle. */
  take(spares: number): Hand {
    void this.reserve(1 + spares);
    return this.#idle.shift()!;
  }

  giveBack(hand: Hand): void {
    this.#idle.unshift(hand);
  }

  async dismiss(): Promise<void> {
    await Promise.all([...this.#all].map(({ thread }) => thread.terminate()));
  }
}
