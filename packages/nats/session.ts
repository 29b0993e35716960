/**
 * One run of one stage, on the client: it stores items in the task's queue, and takes the servers' answers.
 *
 * SESSION-1  The client acknowledges an item, once it has the answer. So an answer that is lost is a redelivery like any other.
 * SESSION-2  An item is in `#items` until its first whole answer, and a flatMap's results are numbered. So each result is given
 *            once, however many servers run the item.
 * SESSION-3  A run's subjects hold a random id. So no other run gets its answers, and if nobody listens there, the run is gone.
 */
import { randomBytes } from 'node:crypto';
import type { Msg } from '@nats-io/transport-node';
import { quote, ThreadDiedError, TimeoutError } from '../base/index.ts';
import { fromPortable, toPortable } from '../codec/index.ts';
import { exportNameOf, type Outlet, type RemoteWork, type Session, type Usage } from '../pipeline/index.ts';
import { Backlog, type Stored } from './backlog.ts';
import { Broker } from './broker.ts';
import { Lookout, type Watched } from './lookout.ts';
import { complaintAbout, malformed, type Message, pack, unpack, type Verdict } from './messages.ts';
import type { NatsSettings } from './options.ts';
import { Ack, idIn, isInbox, queueOf, runSubject, serversSubject } from './subjects.ts';
import { Tries } from './tries.ts';

interface Item extends Stored {
  readonly index: number;
  readonly tries: Tries;
  /** Results given so far. */
  given: number;
  /** When a server last spoke of it, since it was stored. */
  heardTick: number | null;
}

interface Line {
  readonly broker: Broker;
  readonly queue: string;
  readonly backlog: Backlog;
  readonly lookout: Lookout;
}

const MAX_QUOTE = 500;

export class NatsSession implements Session, Watched {
  readonly run = randomBytes(12).toString('hex'); // SESSION-3
  readonly #work: RemoteWork;
  readonly #outlet: Outlet;
  readonly #args: Uint8Array;
  readonly #items = new Map<number, Item>();
  readonly #closing = new AbortController();
  readonly #warned = new Set<string>();
  #line: Line | undefined;
  /** Items wait here until a server has answered, since it is servers that create the queue. */
  #isServed = false;
  #closed: Promise<void> | undefined;
  #retried = 0;
  #busyMs = 0;

  constructor(settings: NatsSettings, work: RemoteWork, outlet: Outlet) {
    this.#work = work;
    this.#outlet = outlet;
    this.#args = toPortable([...work.args]);
    this.#connect(settings).catch((error) => this.fail(error));
  }

  send(id: number, value: unknown, index: number): void {
    const { kind, timeoutMs, retries } = this.#work;
    const timeout = timeoutMs < Infinity ? timeoutMs : null;
    const message = pack({ type: 'item', kind, timeout }, [toPortable(value), this.#args]);
    const item = { id, index, message, tries: new Tries(retries), given: 0, heardTick: null };
    this.#items.set(id, item);
    if (this.#isServed) this.#line!.backlog.store(item);
    else this.#line?.backlog.checkSize(item);
  }

  usage(): Usage {
    return { workers: this.#line?.lookout.workers() ?? 0, retried: this.#retried, busyMs: this.#busyMs };
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  oldest(): number | undefined {
    return this.#items.keys().next().value;
  }

  async audit(): Promise<void> {
    const { backlog, lookout } = this.#line!;
    // A long task may outlast its item in the broker.
    const isUnheld = ({ heardTick }: Item): boolean => heardTick === null || lookout.isLongAgo(heardTick);
    const unheld = [...this.#items.values()].filter(isUnheld);
    for (const item of await backlog.audit(unheld, lookout.ackWaitMs, lookout.tickMs)) {
      if (this.#closing.signal.aborted) return;
      if (!isUnheld(item) || !this.#items.has(item.id)) continue;
      if (item.heardTick === null) item.tries.excuse();
      item.heardTick = null;
      if (this.#claim(item, undefined, true) === 'go') backlog.store(item);
    }
  }

  /** No server is left to claim an item, which is how a lost try is otherwise found. */
  onDeserted(): void {
    const item = [...this.#items.values()].find(({ tries }) => tries.isOnLastTry);
    if (item !== undefined) this.#claim(item, undefined, true);
  }

  /** Once a run for each code. */
  warn(code: string, text: string): void {
    if (this.#closing.signal.aborted) return;
    if (!this.#warned.has(code)) process.emitWarning(`Stage ${this.#work.stage}: ${text}`, { code });
    this.#warned.add(code);
  }

  fail(error: unknown, id?: number): void {
    if (!this.#closing.signal.aborted) this.#outlet.fail(error, id);
  }

  async #connect(settings: NatsSettings): Promise<void> {
    const { signal } = this.#closing;
    const task = await exportNameOf(this.#work.task, signal);
    const listener = {
      onChange: () => this.#items.forEach(({ tries }) => tries.excuse()),
      onFailure: (error: unknown) => this.fail(error),
      onWaiting: ({ message }: Error) =>
        this.warn('ESCAPEMENT_NATS_BROKER', `${message} The pipeline waits.`),
    };
    const broker = await Broker.connect(settings, listener, signal);
    if (signal.aborted) return broker.close();
    const queue = queueOf(settings.namespace, task);
    const backlog = new Backlog(broker, queue, this.run, (error, id) => this.fail(error, id));
    broker.listen(runSubject(this.run, '*'), (received) => this.#receive(received));
    this.#line = { broker, queue, backlog, lookout: new Lookout(broker, settings, task, this) };
    for (const item of this.#items.values()) backlog.checkSize(item);
  }

  async #close(): Promise<void> {
    this.#closing.abort();
    if (this.#line === undefined) return;
    const { broker, queue, backlog, lookout } = this.#line;
    lookout.stop();
    await broker.close(async () => {
      if (!this.#isServed) return;
      // Servers that stopped first would only take the run's next items.
      await backlog.clear(this.#items).catch(() => {});
      if (this.#items.size > 0) broker.post(serversSubject(queue), pack({ type: 'end', run: this.run }));
    });
  }

  #receive({ subject, data, reply }: Msg): void {
    const { broker, backlog, lookout } = this.#line!;
    const id = idIn(subject);
    // The broker's way of saying that nobody heard a roll call.
    if (id < 0 && data.length === 0) return;
    const item = this.#closing.signal.aborted ? undefined : this.#items.get(id);
    const message = unpack(data);
    const answer = (type: Verdict): void => {
      if (message.type === 'done' || message.type === 'failed')
        broker.post(message.ack, Ack.DONE); // SESSION-1
      else if (isInbox(reply)) broker.post(reply, pack({ type }));
    };

    if (message.type === 'foreign') return this.#refuse(`A server's message ${message.reason}.`, id);
    if (message.type === 'malformed') return this.#ignore(message.reason);
    if (message.type === 'refused')
      return this.#refuse(`A server refused a message: ${quote(message.reason.slice(0, MAX_QUOTE))}`, id);
    if (message.type === 'here') {
      lookout.enrol(message);
      if (this.#isServed || this.#closing.signal.aborted) return;
      this.#isServed = true;
      for (const each of this.#items.values()) if (!this.#closing.signal.aborted) backlog.store(each);
      return;
    }
    if (item === undefined) return answer('stop'); // SESSION-2
    lookout.hearServer();
    item.heardTick = lookout.ticks;
    try {
      this.#hear(item, message, answer);
    } catch (error) {
      this.fail(error, id);
    }
  }

  #hear(item: Item, message: Message, answer: (type: Verdict) => void): void {
    switch (message.type) {
      case 'claim':
        return answer(this.#claim(item, message.holder, message.alone));
      case 'check':
        return answer('go');
      case 'more':
        return this.#outlet.whenTaken(item.id, () => answer('go'));
      case 'part':
      case 'done':
        if (this.#give(item, message)) answer('go');
        return;
      case 'failed':
        answer('stop');
        throw fromPortable(message.values[0]);
      case 'return':
        return this.#takeBack(item, message);
      default:
        this.#ignore(complaintAbout(message));
    }
  }

  #claim(item: Item, holder: string | undefined, isAlone: boolean): Verdict {
    const before = item.tries.losses;
    const verdict = item.tries.claim(holder, isAlone);
    if (verdict !== 'stop') {
      this.#retried += item.tries.losses - before;
      return verdict;
    }
    const servers = item.tries.losses === 1 ? 'the server that held' : 'each server that took';
    const message =
      `Stage ${this.#work.stage} lost ${servers} item ${item.index}, which is out of retries. ` +
      "See the servers' logs for why they ended.";
    this.fail(new ThreadDiedError(message), item.id);
    return verdict;
  }

  #takeBack(item: Item, { holder, why, detail }: Message & { type: 'return' }): void {
    const { stage, timeoutMs } = this.#work;
    const before = item.tries.losses;
    item.heardTick = null;
    if (item.tries.end(holder, why !== 'unused')) return void (this.#retried += item.tries.losses - before);
    throw why === 'timeout'
      ? new TimeoutError(`Stage ${stage} ran for over ${timeoutMs} ms on item ${item.index}.`)
      : new ThreadDiedError(`A server of stage ${stage} says: ${quote(detail.slice(0, MAX_QUOTE))}`);
  }

  /** Returns false if the message makes no sense for this item. */
  #give(item: Item, message: Message & { type: 'part' | 'done' }): boolean {
    const { from, values, type } = message;
    const { kind } = this.#work;
    if (from > item.given || (kind !== 'flatMap' && (type !== 'done' || values.length !== 1))) {
      this.#ignore(malformed("its results are not the item's").reason);
      return false;
    }
    const results = values.slice(item.given - from).map(fromPortable); // SESSION-2
    item.given += results.length;
    if (type === 'done') {
      this.#items.delete(item.id);
      this.#busyMs += message.ms;
    }
    this.#outlet.give(item.id, results, type === 'done');
    return true;
  }

  #ignore(reason: string): void {
    this.warn('ESCAPEMENT_NATS_MESSAGE', `A message has been ignored, because it ${reason}.`);
  }

  #refuse(text: string, id: number): void {
    this.fail(Object.assign(new Error(text), { code: 'ERR_NATS_MESSAGE' }), id);
  }
}
