/**
 * A server's end of one task's queue: it creates the stream and the consumer, and pulls items.
 *
 * The client library's own loops keep a buffer full, whatever the threads are doing, and cannot stop without stranding what
 * is on its way. So this sends JetStream's pull request itself, for as many items as there is room for.
 *
 * INTAKE-1  At most one pull is open. It ends when it is filled, or when the broker says that it has expired.
 * INTAKE-2  A pull that ends in any other way, or not at all, may mean that the queue is gone. It is then created again.
 */
import type { Msg } from '@nats-io/transport-node';
import { nowMs } from '../base/index.ts';
import { type Broker, refusalOf } from './broker.ts';
import { CONSUMER, idIn, isAckSubject, itemSubject, streamOf } from './subjects.ts';

export interface QueueSettings {
  readonly ackWaitMs: number;
  readonly maxAgeMs: number;
}

export interface IntakeListener {
  onItem(intake: Intake, message: Msg): void;
  /** It can be asked to pull again. */
  onIdle(): void;
}

/** A server that is told to stop waits for its pulls, so they are short. */
const PULL_MS = 250;
const OVERDUE_MS = 2000;
/** Each server that waits for an item has a pull open. */
const MAX_SERVERS = 10_000;
const EXPIRED = 408;
const NOT_FOUND = { stream: 10059, consumer: 10014 };

const nanos = (ms: number): number => Math.round(ms * 1e6);

export class Intake {
  readonly task: string;
  readonly queue: string;
  readonly #broker: Broker;
  readonly #inbox: string;
  readonly #listener: IntakeListener;
  #pulls = 0;
  #pull: { left: number; sinceMs: number } | null = null;
  /** A symbol stands for a repair under way. */
  #state: 'broken' | 'sound' | symbol = 'broken';

  constructor(broker: Broker, inbox: string, task: string, queue: string, listener: IntakeListener) {
    this.task = task;
    this.queue = queue;
    this.#broker = broker;
    this.#inbox = inbox;
    this.#listener = listener;
    broker.listen(`${inbox}.*`, (message) => this.#receive(message));
  }

  get isPulling(): boolean {
    return this.#pull !== null;
  }

  pull(count: number): void {
    if (this.#pull !== null || this.#state !== 'sound') return; // INTAKE-1
    this.#pull = { left: count, sinceMs: nowMs() };
    this.#broker.post(
      `$JS.API.CONSUMER.MSG.NEXT.${streamOf(this.queue)}.${CONSUMER}`,
      JSON.stringify({ batch: count, expires: nanos(PULL_MS) }),
      `${this.#inbox}.${++this.#pulls}`,
    );
  }

  /** INTAKE-2 */
  doubt(): void {
    this.#pull = null;
    this.#state = 'broken';
  }

  doubtIfOverdue(): void {
    if (this.#pull !== null && nowMs() - this.#pull.sinceMs > OVERDUE_MS) this.doubt();
  }

  /** Makes sure of the queue, if that is in doubt. */
  async repair(settings: QueueSettings): Promise<void> {
    if (this.#state !== 'broken') return;
    const attempt = (this.#state = Symbol());
    try {
      // Another server may create it between the look and the request.
      await this.#provide(settings).catch((error) =>
        refusalOf(error) === undefined ? Promise.reject(error) : this.#provide(settings),
      );
      if (this.#state === attempt) this.#state = 'sound';
    } catch (error) {
      if (this.#state !== attempt) return; // The connection has changed since.
      this.#state = 'broken';
      throw error;
    }
    this.#listener.onIdle();
  }

  /** Whether another server has room for an item, and none to take. */
  async isWantedElsewhere(): Promise<boolean> {
    const info = await this.#broker.manager.consumers.info(streamOf(this.queue), CONSUMER);
    return info.num_waiting > Number(this.isPulling);
  }

  /** What an operator has set on an existing queue, such as its replicas, stays. */
  async #provide({ ackWaitMs, maxAgeMs }: QueueSettings): Promise<void> {
    const { streams, consumers } = this.#broker.manager;
    const name = streamOf(this.queue);
    const unless = (code: number) => (error: unknown) =>
      refusalOf(error) === code ? null : Promise.reject(error);

    const ages = { max_age: nanos(maxAgeMs), duplicate_window: nanos(Math.min(maxAgeMs, 1000)) };
    const stream = await streams.info(name).catch(unless(NOT_FOUND.stream));
    const subjects = [itemSubject(this.queue, '*', '*')];
    if (stream === null)
      await streams.add({ name, subjects, retention: 'workqueue', storage: 'file', ...ages });
    else if (stream.config.max_age !== ages.max_age) await streams.update(name, ages);

    const wait = { ack_wait: nanos(ackWaitMs) };
    const limits = { max_deliver: -1, max_ack_pending: -1, max_waiting: MAX_SERVERS };
    const consumer = await consumers.info(name, CONSUMER).catch(unless(NOT_FOUND.consumer));
    if (consumer === null)
      await consumers.add(name, { durable_name: CONSUMER, ack_policy: 'explicit', ...wait, ...limits });
    else if (consumer.config.ack_wait !== wait.ack_wait) await consumers.update(name, CONSUMER, wait);
  }

  #receive(message: Msg): void {
    if (isAckSubject(message.reply)) {
      if (this.#pull !== null && --this.#pull.left === 0) this.#pull = null;
      this.#listener.onItem(this, message);
    } else if (idIn(message.subject) === this.#pulls) {
      this.#pull = null;
      if (statusOf(message) !== EXPIRED) this.doubt();
    }
    if (this.#pull === null) this.#listener.onIdle();
  }
}

function statusOf(message: Msg): number | undefined {
  try {
    return message.headers?.code;
  } catch {
    return undefined; // The client parses headers on demand, and throws on bad ones.
  }
}
