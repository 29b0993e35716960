/**
 * A run's unanswered items, as the broker holds them.
 *
 * BACKLOG-1  Only an answer makes anyone acknowledge a live run's item. So one that is unanswered and is not in the stream has
 *            been lost there: it has expired, or the broker never stored it, or has restarted without it. It is stored again.
 * BACKLOG-2  An item is deleted by its sequence number, and never purged by its subject. On nats-server 2.9, such a purge makes
 *            the consumer skip every other run's items.
 * BACKLOG-3  A consumer can stop delivering what its stream holds: after such a purge, or when nats-server 2.9 restarts with
 *            the two out of step. It is then deleted. Servers create it again, and it delivers all that is unacknowledged.
 *            That includes what live servers hold, so only a series of looks can condemn it, and never time alone.
 */
import type { ConsumerInfo } from '@nats-io/jetstream';
import { messageOf, rangeError, showBytes } from '../base/index.ts';
import { type Broker, brokerError, refusalOf } from './broker.ts';
import { CONSUMER, idIn, itemSubject, streamOf } from './subjects.ts';

export interface Stored {
  readonly id: number;
  readonly message: Uint8Array;
  /** Its place in the stream, if the broker has confirmed that. */
  sequence?: number;
}

/** JetStream's number for a cluster that has no leader at the moment. */
const UNAVAILABLE = 10008;
const STUCK_MS = 900;

export class Backlog {
  readonly #broker: Broker;
  readonly #queue: string;
  readonly #run: string;
  readonly #onRefusal: (error: Error, id: number) => void;
  readonly #storing = new Map<Stored, Promise<unknown>>();
  #still: { mark: string; looks: number } | undefined;

  constructor(broker: Broker, queue: string, run: string, onRefusal: (error: Error, id: number) => void) {
    this.#broker = broker;
    this.#queue = queue;
    this.#run = run;
    this.#onRefusal = onRefusal;
  }

  /** If it fails for a reason that may pass, `audit` finds the item. */
  store(item: Stored): void {
    const { id, message } = item;
    const { streams, title, isUp } = this.#broker;
    item.sequence = undefined;
    if (!this.checkSize(item) || !isUp) return;
    const stored = streams.publish(itemSubject(this.#queue, this.#run, id), message).then(
      ({ seq }) => void (item.sequence = seq),
      (cause) => {
        if ((refusalOf(cause) ?? UNAVAILABLE) === UNAVAILABLE) return;
        const advice = "Check JetStream's storage limits.";
        this.#onRefusal(
          brokerError(`An item was refused by ${title}: ${messageOf(cause)}. ${advice}`, cause),
          id,
        );
      },
    );
    this.#storing.set(
      item,
      stored.finally(() => this.#storing.delete(item)),
    );
  }

  checkSize({ id, message }: Stored): boolean {
    const { maxPayload, title } = this.#broker;
    if (message.length <= maxPayload) return true;
    const text =
      `An item of ${showBytes(message.length)}, with its stage's args, is over the limit of ${title}, which is ` +
      `${showBytes(maxPayload)}. Raise its max_payload, or send the item in parts.`;
    this.#onRefusal(rangeError(text, 'ERR_ITEM_TOO_LARGE'), id);
    return false;
  }

  /**
   * Returns those of `unheld` that the broker has lost (BACKLOG-1), and deletes a consumer that is stuck (BACKLOG-3). An item that
   * has been answered meanwhile may be among them. Calls are at least `tickMs` apart.
   */
  async audit<T extends Stored>(unheld: readonly T[], ackWaitMs: number, tickMs: number): Promise<T[]> {
    const settled = unheld.filter((item) => !this.#storing.has(item));
    const [{ consumers }, stream] = [this.#broker.manager, streamOf(this.#queue)];
    const consumer = await consumers.info(stream, CONSUMER);
    const present = await this.#list();
    const isOwed = consumer.num_pending > 0 || settled.some(({ id }) => present.has(id));
    // An item that has been delivered before may be waiting out a dead server's time.
    const longestMs = STUCK_MS + (consumer.num_pending > 0 ? 0 : 2 * ackWaitMs);
    if (!isOwed) this.#still = undefined;
    else if (this.#looksStill(consumer) * tickMs > longestMs) await consumers.delete(stream, CONSUMER);
    return settled.filter(({ id }) => !present.has(id));
  }

  /** How many earlier looks have found it as it is, although a server asks and no limit of an operator's is in the way. */
  #looksStill(consumer: ConsumerInfo): number {
    const { created, delivered, num_pending, num_waiting, num_ack_pending, config, paused } = consumer;
    const limit = config.max_ack_pending ?? -1;
    if (num_waiting === 0 || paused || (limit > 0 && num_ack_pending >= limit)) return 0;
    const mark = `${created} ${delivered.consumer_seq} ${num_pending > 0}`;
    if (this.#still?.mark !== mark) this.#still = { mark, looks: 0 };
    return this.#still.looks++;
  }

  /** Deletes all that the run has in the stream, including items whose acknowledgement has been lost. */
  async clear(unanswered: ReadonlyMap<number, Stored>): Promise<void> {
    await Promise.all(this.#storing.values());
    await Promise.allSettled([...(await this.#list())].map((id) => this.#delete(id, unanswered.get(id))));
  }

  async #list(): Promise<Set<number>> {
    const filter = { subjects_filter: itemSubject(this.#queue, this.#run, '*') };
    const { state } = await this.#broker.manager.streams.info(streamOf(this.#queue), filter);
    return new Set(Object.keys(state.subjects ?? {}).map(idIn));
  }

  /** BACKLOG-2 */
  async #delete(id: number, item: Stored | undefined): Promise<void> {
    const [{ streams }, stream] = [this.#broker.manager, streamOf(this.#queue)];
    const last = { last_by_subj: itemSubject(this.#queue, this.#run, id) };
    const sequence = item?.sequence ?? (await streams.getMessage(stream, last))?.seq;
    if (sequence !== undefined) await streams.deleteMessage(stream, sequence, false);
  }
}
