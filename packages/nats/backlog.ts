/**
 * Stores a run's unanswered items in the broker's stream, finds those that the broker has lost, and deletes them at the
 * end.
 *
 * BACKLOG-1  An item of a live run is acknowledged only after it has been answered. So an unanswered item that is not
 *            in the stream has been lost by the broker: it has expired, or the broker never stored it, or the broker
 *            has restarted without it. The client stores such an item again.
 * BACKLOG-2  An item is deleted by its sequence number, and never purged by its subject. On nats-server 2.9, such a
 *            purge makes the consumer skip every other run's items.
 * BACKLOG-3  A consumer can stop delivering its stream's items: after such a purge, or when nats-server 2.9 restarts
 *            with the consumer and the stream out of step. The client then deletes the consumer. Servers create it
 *            again, and it delivers every unacknowledged item. That includes items that live servers hold, so the
 *            client deletes a consumer only after a series of checks has found it stalled, and never because of elapsed
 *            time alone.
 */
import type { ConsumerInfo } from '@nats-io/jetstream';
import { messageOf, rangeError, showBytes } from '../base/index.ts';
import { apiErrorCodeOf, type Broker, brokerError } from './broker.ts';
import { CONSUMER, idOfSubject, itemSubject, streamOf } from './subjects.ts';

export interface StoredItem {
  readonly id: number;
  readonly message: Uint8Array;
  /** The item's sequence number in the stream, once the broker has confirmed it. */
  sequence?: number;
}

/** JetStream's error code for a cluster that has no leader at the moment. */
const UNAVAILABLE = 10008;
const STUCK_MS = 900;

export class Backlog {
  readonly #broker: Broker;
  readonly #queue: string;
  readonly #run: string;
  readonly #onRejected: (error: Error, id: number) => void;
  readonly #storing = new Map<StoredItem, Promise<unknown>>();
  #stall: { signature: string; checks: number } | undefined;

  constructor(broker: Broker, queue: string, run: string, onRejected: (error: Error, id: number) => void) {
    this.#broker = broker;
    this.#queue = queue;
    this.#run = run;
    this.#onRejected = onRejected;
  }

  /** If storing fails for a reason that may be temporary, `findLost` reports the item later. */
  store(item: StoredItem): void {
    const { id, message } = item;
    const { streams, description, isUp } = this.#broker;
    item.sequence = undefined;
    if (!this.checkSize(item) || !isUp) return;
    const stored = streams.publish(itemSubject(this.#queue, this.#run, id), message).then(
      ({ seq }) => void (item.sequence = seq),
      (cause) => {
        if ((apiErrorCodeOf(cause) ?? UNAVAILABLE) === UNAVAILABLE) return;
        const advice = "Check JetStream's storage limits.";
        this.#onRejected(
          brokerError(`An item was refused by ${description}: ${messageOf(cause)}. ${advice}`, cause),
          id,
        );
      },
    );
    this.#storing.set(
      item,
      stored.finally(() => this.#storing.delete(item)),
    );
  }

  checkSize({ id, message }: StoredItem): boolean {
    const { maxPayload, description } = this.#broker;
    if (message.length <= maxPayload) return true;
    const text =
      `An item of ${showBytes(message.length)}, with its stage's args, is over the limit of ${description}, which is ` +
      `${showBytes(maxPayload)}. Raise its max_payload, or send the item in parts.`;
    this.#onRejected(rangeError(text, 'ERR_ITEM_TOO_LARGE'), id);
    return false;
  }

  /**
   * Returns the items of `unheld` that the broker has lost (BACKLOG-1), and deletes the consumer if it is stalled
   * (BACKLOG-3). The result may include an item that was answered during this call. Calls are at least `tickMs` apart.
   */
  async findLost<T extends StoredItem>(
    unheld: readonly T[],
    ackWaitMs: number,
    tickMs: number,
  ): Promise<T[]> {
    const candidates = unheld.filter((item) => !this.#storing.has(item));
    const [{ consumers }, stream] = [this.#broker.manager, streamOf(this.#queue)];
    const consumer = await consumers.info(stream, CONSUMER);
    const present = await this.#listStoredIds();
    const hasUndelivered = consumer.num_pending > 0 || candidates.some(({ id }) => present.has(id));
    // An item that has been delivered before may be waiting for a dead server's ack wait to expire.
    const maxStallMs = STUCK_MS + (consumer.num_pending > 0 ? 0 : 2 * ackWaitMs);
    if (!hasUndelivered) this.#stall = undefined;
    else if (this.#countStalledChecks(consumer) * tickMs > maxStallMs)
      await consumers.delete(stream, CONSUMER);
    return candidates.filter(({ id }) => !present.has(id));
  }

  /**
   * Returns how many earlier checks have found the consumer in this same state. Returns 0 if there is a reason for it
   * not to deliver: no server is pulling, or an operator has paused it or limited its pending acknowledgements.
   */
  #countStalledChecks(consumer: ConsumerInfo): number {
    const { created, delivered, num_pending, num_waiting, num_ack_pending, config, paused } = consumer;
    const limit = config.max_ack_pending ?? -1;
    if (num_waiting === 0 || paused || (limit > 0 && num_ack_pending >= limit)) return 0;
    const signature = `${created} ${delivered.consumer_seq} ${num_pending > 0}`;
    if (this.#stall?.signature !== signature) this.#stall = { signature, checks: 0 };
    return this.#stall.checks++;
  }

  /** Deletes all the run's items from the stream, including items whose acknowledgement has been lost. */
  async clear(unanswered: ReadonlyMap<number, StoredItem>): Promise<void> {
    await Promise.all(this.#storing.values());
    await Promise.allSettled(
      [...(await this.#listStoredIds())].map((id) => this.#delete(id, unanswered.get(id))),
    );
  }

  async #listStoredIds(): Promise<Set<number>> {
    const filter = { subjects_filter: itemSubject(this.#queue, this.#run, '*') };
    const { state } = await this.#broker.manager.streams.info(streamOf(this.#queue), filter);
    return new Set(Object.keys(state.subjects ?? {}).map(idOfSubject));
  }

  /** BACKLOG-2 */
  async #delete(id: number, item: StoredItem | undefined): Promise<void> {
    const [{ streams }, stream] = [this.#broker.manager, streamOf(this.#queue)];
    const last = { last_by_subj: itemSubject(this.#queue, this.#run, id) };
    const sequence = item?.sequence ?? (await streams.getMessage(stream, last))?.seq;
    if (sequence !== undefined) await streams.deleteMessage(stream, sequence, false);
  }
}
