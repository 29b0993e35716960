/**
 * One run of one stage, on the client. It stores items in the task's queue, and receives the servers' answers.
 *
 * SESSION-1  The client acknowledges an item once it has the answer. So a lost answer leads to an ordinary redelivery.
 * SESSION-2  An item stays in `#items` until its first complete answer, and a flatMap's results are numbered. So each
 *            result is passed to the sink once, however many servers run the item.
 * SESSION-3  A run's subjects contain a random id. So no other run gets its answers, and if nobody listens on those
 *            subjects, the run is gone.
 */
import { randomBytes } from 'node:crypto';
import type { Msg } from '@nats-io/transport-node';
import { quote, ThreadDiedError, TimeoutError } from '../base/index.ts';
import { fromPortable, toPortable } from '../codec/index.ts';
import {
  exportNameOf,
  type RemoteWork,
  type ResultSink,
  type Session,
  type Usage,
} from '../pipeline/index.ts';
import { Backlog, type StoredItem } from './backlog.ts';
import { Broker } from './broker.ts';
import { LivenessMonitor, type MonitoredSession } from './liveness-monitor.ts';
import { malformed, type Message, pack, rejectionReasonOf, unpack, type Verdict } from './messages.ts';
import type { NatsSettings } from './options.ts';
import { RetryCounter } from './retry-counter.ts';
import { Ack, idOfSubject, isInbox, queueOf, runSubject, serversSubject } from './subjects.ts';

interface Item extends StoredItem {
  readonly index: number;
  readonly retryCounter: RetryCounter;
  /** The number of results passed to the sink so far. */
  resultCount: number;
  /**
   * The tick of the last message from a server about this item. Null if there has been none since the item was stored
   * or returned.
   */
  lastHeardTick: number | null;
}

interface Connection {
  readonly broker: Broker;
  readonly queue: string;
  readonly backlog: Backlog;
  readonly monitor: LivenessMonitor;
}

const MAX_QUOTE_LENGTH = 500;

export class NatsSession implements Session, MonitoredSession {
  readonly run = randomBytes(12).toString('hex'); // SESSION-3
  readonly #work: RemoteWork;
  readonly #sink: ResultSink;
  readonly #args: Uint8Array;
  readonly #items = new Map<number, Item>();
  readonly #closing = new AbortController();
  readonly #warned = new Set<string>();
  #connection: Connection | undefined;
  /** False until a server has answered. Items are not stored before then, because servers create the queue. */
  #isServed = false;
  #closed: Promise<void> | undefined;
  #retried = 0;
  #busyMs = 0;

  constructor(settings: NatsSettings, work: RemoteWork, sink: ResultSink) {
    this.#work = work;
    this.#sink = sink;
    this.#args = toPortable([...work.args]);
    this.#connect(settings).catch((error) => this.fail(error));
  }

  send(id: number, value: unknown, index: number): void {
    const { kind, timeoutMs, retries } = this.#work;
    const timeout = timeoutMs < Infinity ? timeoutMs : null;
    const message = pack({ type: 'item', kind, timeout }, [toPortable(value), this.#args]);
    const item = {
      id,
      index,
      message,
      retryCounter: new RetryCounter(retries),
      resultCount: 0,
      lastHeardTick: null,
    };
    this.#items.set(id, item);
    if (this.#isServed) this.#connection!.backlog.store(item);
    else this.#connection?.backlog.checkSize(item);
  }

  usage(): Usage {
    return {
      workers: this.#connection?.monitor.workers() ?? 0,
      retried: this.#retried,
      busyMs: this.#busyMs,
    };
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  oldestId(): number | undefined {
    return this.#items.keys().next().value;
  }

  async restoreLostItems(): Promise<void> {
    const { backlog, monitor } = this.#connection!;
    // An item may expire from the broker while a server is still running it, so check only the items that no server
    // holds.
    const isUnheld = ({ lastHeardTick }: Item): boolean =>
      lastHeardTick === null || monitor.isHoldExpired(lastHeardTick);
    const unheld = [...this.#items.values()].filter(isUnheld);
    for (const item of await backlog.findLost(unheld, monitor.ackWaitMs, monitor.tickMs)) {
      if (this.#closing.signal.aborted) return;
      if (!isUnheld(item) || !this.#items.has(item.id)) continue;
      if (item.lastHeardTick === null) item.retryCounter.forgiveCurrentTry();
      item.lastHeardTick = null;
      if (this.#claim(item, undefined, true) === 'go') backlog.store(item);
    }
  }

  /** A lost try is normally detected when another server claims the item, but no server is left to do that. */
  onAllServersLost(): void {
    const item = [...this.#items.values()].find(({ retryCounter }) => retryCounter.isOnLastTry);
    if (item !== undefined) this.#claim(item, undefined, true);
  }

  /** Emits at most one warning for each code in a run. */
  warn(code: string, text: string): void {
    if (this.#closing.signal.aborted) return;
    if (!this.#warned.has(code)) process.emitWarning(`Stage ${this.#work.stage}: ${text}`, { code });
    this.#warned.add(code);
  }

  fail(error: unknown, id?: number): void {
    if (!this.#closing.signal.aborted) this.#sink.fail(error, id);
  }

  async #connect(settings: NatsSettings): Promise<void> {
    const { signal } = this.#closing;
    const task = await exportNameOf(this.#work.task, signal);
    const listener = {
      onConnectionChange: () => this.#items.forEach(({ retryCounter }) => retryCounter.forgiveCurrentTry()),
      onFailure: (error: unknown) => this.fail(error),
      onWaiting: ({ message }: Error) =>
        this.warn('ESCAPEMENT_NATS_BROKER', `${message} The pipeline waits.`),
    };
    const broker = await Broker.connect(settings, listener, signal);
    if (signal.aborted) return broker.close();
    const queue = queueOf(settings.namespace, task);
    const backlog = new Backlog(broker, queue, this.run, (error, id) => this.fail(error, id));
    broker.subscribe(runSubject(this.run, '*'), (received) => this.#receive(received));
    this.#connection = { broker, queue, backlog, monitor: new LivenessMonitor(broker, settings, task, this) };
    for (const item of this.#items.values()) backlog.checkSize(item);
  }

  async #close(): Promise<void> {
    this.#closing.abort();
    if (this.#connection === undefined) return;
    const { broker, queue, backlog, monitor } = this.#connection;
    monitor.stop();
    await broker.close(async () => {
      if (!this.#isServed) return;
      // Delete the items before sending 'end'. Otherwise the servers would just take the run's next items.
      await backlog.clear(this.#items).catch(() => {});
      if (this.#items.size > 0) broker.publish(serversSubject(queue), pack({ type: 'end', run: this.run }));
    });
  }

  #receive({ subject, data, reply }: Msg): void {
    const { broker, backlog, monitor } = this.#connection!;
    const id = idOfSubject(subject);
    // An empty message is the broker's "no responders" answer to a 'roll' message.
    if (id < 0 && data.length === 0) return;
    const item = this.#closing.signal.aborted ? undefined : this.#items.get(id);
    const message = unpack(data);
    const answer = (type: Verdict): void => {
      if (message.type === 'done' || message.type === 'failed')
        broker.publish(message.ack, Ack.DONE); // SESSION-1
      else if (isInbox(reply)) broker.publish(reply, pack({ type }));
    };

    if (message.type === 'foreign') return this.#failOnMessage(`A server's message ${message.reason}.`, id);
    if (message.type === 'malformed') return this.#ignore(message.reason);
    if (message.type === 'refused')
      return this.#failOnMessage(
        `A server refused a message: ${quote(message.reason.slice(0, MAX_QUOTE_LENGTH))}`,
        id,
      );
    if (message.type === 'here') {
      monitor.addServer(message);
      if (this.#isServed || this.#closing.signal.aborted) return;
      this.#isServed = true;
      for (const each of this.#items.values()) if (!this.#closing.signal.aborted) backlog.store(each);
      return;
    }
    if (item === undefined) return answer('stop'); // SESSION-2
    monitor.noteServerAlive();
    item.lastHeardTick = monitor.ticks;
    try {
      this.#onItemMessage(item, message, answer);
    } catch (error) {
      this.fail(error, id);
    }
  }

  #onItemMessage(item: Item, message: Message, answer: (type: Verdict) => void): void {
    switch (message.type) {
      case 'claim':
        return answer(this.#claim(item, message.holder, message.alone));
      case 'check':
        return answer('go');
      case 'more':
        return this.#sink.whenDrained(item.id, () => answer('go'));
      case 'part':
      case 'done':
        if (this.#acceptResults(item, message)) answer('go');
        return;
      case 'failed':
        answer('stop');
        throw fromPortable(message.values[0]);
      case 'return':
        return this.#onReturned(item, message);
      default:
        this.#ignore(rejectionReasonOf(message));
    }
  }

  #claim(item: Item, holder: string | undefined, isExclusive: boolean): Verdict {
    const lossesBefore = item.retryCounter.losses;
    const verdict = item.retryCounter.claim(holder, isExclusive);
    if (verdict !== 'stop') {
      this.#retried += item.retryCounter.losses - lossesBefore;
      return verdict;
    }
    const servers = item.retryCounter.losses === 1 ? 'the server that held' : 'each server that took';
    const message =
      `Stage ${this.#work.stage} lost ${servers} item ${item.index}, which is out of retries. ` +
      "See the servers' logs for why they ended.";
    this.fail(new ThreadDiedError(message), item.id);
    return verdict;
  }

  #onReturned(item: Item, { holder, why, detail }: Message & { type: 'return' }): void {
    const { stage, timeoutMs } = this.#work;
    const lossesBefore = item.retryCounter.losses;
    item.lastHeardTick = null;
    if (item.retryCounter.end(holder, why !== 'unused'))
      return void (this.#retried += item.retryCounter.losses - lossesBefore);
    throw why === 'timeout'
      ? new TimeoutError(`Stage ${stage} ran for over ${timeoutMs} ms on item ${item.index}.`)
      : new ThreadDiedError(`A server of stage ${stage} says: ${quote(detail.slice(0, MAX_QUOTE_LENGTH))}`);
  }

  /** Returns false if the message makes no sense for this item. */
  #acceptResults(item: Item, message: Message & { type: 'part' | 'done' }): boolean {
    const { from, values, type } = message;
    const { kind } = this.#work;
    if (from > item.resultCount || (kind !== 'flatMap' && (type !== 'done' || values.length !== 1))) {
      this.#ignore(malformed("its results are not the item's").reason);
      return false;
    }
    const results = values.slice(item.resultCount - from).map(fromPortable); // SESSION-2
    item.resultCount += results.length;
    if (type === 'done') {
      this.#items.delete(item.id);
      this.#busyMs += message.ms;
    }
    this.#sink.addResults(item.id, results, type === 'done');
    return true;
  }

  #ignore(reason: string): void {
    this.warn('ESCAPEMENT_NATS_MESSAGE', `A message has been ignored, because it ${reason}.`);
  }

  #failOnMessage(text: string, id: number): void {
    this.fail(Object.assign(new Error(text), { code: 'ERR_NATS_MESSAGE' }), id);
  }
}
