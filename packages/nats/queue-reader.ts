/**
 * A server's end of one task's queue. It creates the stream and the consumer, and pulls items.
 *
 * The client library's own consume loops keep a buffer full, whatever the workers are doing, and cannot stop without
 * stranding the items that are in transit. So this class sends JetStream's pull request itself, for only as many items
 * as the server has room for.
 *
 * READER-1  At most one pull is open. A pull ends when all its items have arrived, or when the broker says that it has
 *           expired.
 * READER-2  If a pull ends in any other way, or never ends, the queue may be gone. `repair` then checks the queue, and
 *           creates it again if needed.
 */
import type { Msg } from '@nats-io/transport-node';
import { nowMs } from '../base/index.ts';
import { apiErrorCodeOf, type Broker } from './broker.ts';
import { CONSUMER, idOfSubject, isAckSubject, itemSubject, streamOf } from './subjects.ts';

export interface QueueSettings {
  readonly ackWaitMs: number;
  readonly maxAgeMs: number;
}

export interface QueueReaderListener {
  onItem(reader: QueueReader, message: Msg): void;
  /** No pull is open, so the server can call `pull` again. */
  onIdle(): void;
}

/** A draining server waits for its open pulls to end, so pulls expire quickly. */
const PULL_EXPIRY_MS = 250;
const OVERDUE_MS = 2000;
/** Each server that waits for an item has a pull open. */
const MAX_SERVERS = 10_000;
const STATUS_EXPIRED = 408;
const NOT_FOUND = { stream: 10059, consumer: 10014 };

const nanos = (ms: number): number => Math.round(ms * 1e6);

export class QueueReader {
  readonly task: string;
  readonly queue: string;
  readonly #broker: Broker;
  readonly #inbox: string;
  readonly #listener: QueueReaderListener;
  #pullCount = 0;
  #pull: { remaining: number; sinceMs: number } | null = null;
  /** A symbol identifies the repair that is in progress. */
  #state: 'unverified' | 'verified' | symbol = 'unverified';

  constructor(broker: Broker, inbox: string, task: string, queue: string, listener: QueueReaderListener) {
    this.task = task;
    this.queue = queue;
    this.#broker = broker;
    this.#inbox = inbox;
    this.#listener = listener;
    broker.subscribe(`${inbox}.*`, (message) => this.#receive(message));
  }

  get isPulling(): boolean {
    return this.#pull !== null;
  }

  pull(count: number): void {
    if (this.#pull !== null || this.#state !== 'verified') return; // READER-1
    this.#pull = { remaining: count, sinceMs: nowMs() };
    this.#broker.publish(
      `$JS.API.CONSUMER.MSG.NEXT.${streamOf(this.queue)}.${CONSUMER}`,
      JSON.stringify({ batch: count, expires: nanos(PULL_EXPIRY_MS) }),
      `${this.#inbox}.${++this.#pullCount}`,
    );
  }

  /** READER-2 */
  invalidate(): void {
    this.#pull = null;
    this.#state = 'unverified';
  }

  invalidateIfOverdue(): void {
    if (this.#pull !== null && nowMs() - this.#pull.sinceMs > OVERDUE_MS) this.invalidate();
  }

  /** If the queue is unverified, checks that it exists, and creates it if not. */
  async repair(settings: QueueSettings): Promise<void> {
    if (this.#state !== 'unverified') return;
    const repairId = (this.#state = Symbol());
    try {
      // Another server may create the queue between our check and our request to create it, so try once more.
      await this.#ensureQueue(settings).catch((error) =>
        apiErrorCodeOf(error) === undefined ? Promise.reject(error) : this.#ensureQueue(settings),
      );
      if (this.#state === repairId) this.#state = 'verified';
    } catch (error) {
      if (this.#state !== repairId) return; // The reader has been invalidated since this repair began.
      this.#state = 'unverified';
      throw error;
    }
    this.#listener.onIdle();
  }

  /** Whether another server has a pull open, which means that it has room for an item and none to take. */
  async hasIdleServer(): Promise<boolean> {
    const info = await this.#broker.manager.consumers.info(streamOf(this.queue), CONSUMER);
    return info.num_waiting > Number(this.isPulling);
  }

  /**
   * Creates or updates the stream and the consumer. An operator's other settings on an existing queue, such as its
   * replicas, are kept.
   */
  async #ensureQueue({ ackWaitMs, maxAgeMs }: QueueSettings): Promise<void> {
    const { streams, consumers } = this.#broker.manager;
    const name = streamOf(this.queue);
    const nullIfCode = (code: number) => (error: unknown) =>
      apiErrorCodeOf(error) === code ? null : Promise.reject(error);

    const ages = { max_age: nanos(maxAgeMs), duplicate_window: nanos(Math.min(maxAgeMs, 1000)) };
    const stream = await streams.info(name).catch(nullIfCode(NOT_FOUND.stream));
    const subjects = [itemSubject(this.queue, '*', '*')];
    if (stream === null)
      await streams.add({ name, subjects, retention: 'workqueue', storage: 'file', ...ages });
    else if (stream.config.max_age !== ages.max_age) await streams.update(name, ages);

    const wait = { ack_wait: nanos(ackWaitMs) };
    const limits = { max_deliver: -1, max_ack_pending: -1, max_waiting: MAX_SERVERS };
    const consumer = await consumers.info(name, CONSUMER).catch(nullIfCode(NOT_FOUND.consumer));
    if (consumer === null)
      await consumers.add(name, { durable_name: CONSUMER, ack_policy: 'explicit', ...wait, ...limits });
    else if (consumer.config.ack_wait !== wait.ack_wait) await consumers.update(name, CONSUMER, wait);
  }

  #receive(message: Msg): void {
    if (isAckSubject(message.reply)) {
      if (this.#pull !== null && --this.#pull.remaining === 0) this.#pull = null;
      this.#listener.onItem(this, message);
    } else if (idOfSubject(message.subject) === this.#pullCount) {
      this.#pull = null;
      if (statusOf(message) !== STATUS_EXPIRED) this.invalidate();
    }
    if (this.#pull === null) this.#listener.onIdle();
  }
}

function statusOf(message: Msg): number | undefined {
  try {
    return message.headers?.code;
  } catch {
    return undefined; // The client library parses headers on demand, and throws if they are malformed.
  }
}
