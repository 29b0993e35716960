/**
 * Runs one participant of a round. All the state that must survive is in the history, so a replacement thread can take
 * over at any instant. A participant with no inputs is a _source_.
 */
import {
  type AsyncOptions,
  BufferClosedError,
  OwnerDiedError,
  RTInterrupted,
  TimeoutError,
} from '../../base/index.ts';
import { channelOf, type RTEventBuffer, type Selected } from '../../buffer/index.ts';
import { type Caller, type FetchCall, FETCHES, type PostCall, POSTS, TIMED_OUT } from './calls.ts';
import { ITEM_KINDS, type ItemKind } from './items.ts';
import {
  idOf,
  type History,
  MAX_ITEMS,
  NO_ID,
  Phase,
  ParticipantWord,
  streamOf,
  StreamWord,
} from './history.ts';
import { type Link, type Plan, type ParticipantPlan, type Stream, streamsOf } from './plan.ts';
import { Random } from './random.ts';

/** The watchdog always fires before this timeout, so the timeout cannot hide a lost wake-up. */
const LONG_TIMEOUT_MS = 3_600_000;

/** The most items that all the sources post in a round. The other half of each log is room for duplicates. */
const MAX_ROUND_ITEMS = MAX_ITEMS / 2;

/** A source posts at least this many items however late it starts, so that no round passes by doing nothing. */
const MIN_ITEMS = 16;

/** A whole batch is built before it is posted, and this limits the memory that it takes. */
const MAX_BATCH_BYTES = 2 ** 22;

interface Output {
  readonly stream: number;
  readonly link: Link;
  readonly buffer: RTEventBuffer;
  /** The number of the stream's next item. */
  next: number;
}

export class Participant implements Caller {
  readonly #plan: Plan;
  readonly #index: number;
  readonly #ownPlan: ParticipantPlan;
  readonly #history: History;
  readonly #random: Random;
  readonly #streams: readonly Stream[];
  readonly #buffers: readonly RTEventBuffer[];
  readonly #inputs: RTEventBuffer[];
  readonly #inputLinks: readonly Link[];
  /** The other participants that fetch from this participant's inputs. Empty in a round without kills. */
  readonly #otherConsumers: readonly number[];
  readonly #log: Int32Array;
  #logged: number;
  /** The outputs that are not known to be closed. */
  #outputs: Output[];
  #drained: boolean;
  /** The buffer that the last select chose. */
  #selected: RTEventBuffer | undefined;
  /**
   * The number of items still to post. A source starts with a quota, and other participants post one for each item
   * fetched.
   */
  #itemsToPost = 0;

  constructor(plan: Plan, index: number, buffers: readonly RTEventBuffer[], history: History) {
    [this.#plan, this.#index, this.#ownPlan, this.#buffers, this.#history] = [
      plan,
      index,
      plan.participants[index],
      buffers,
      history,
    ];
    this.#random = new Random(plan.seed, index);
    this.#streams = streamsOf(plan);
    this.#inputLinks = plan.links.filter(({ to }) => to.includes(index));
    this.#inputs = this.#inputLinks.map((link) => buffers[plan.links.indexOf(link)]);
    const consumers = plan.faults.includes('kill') ? this.#inputLinks.flatMap(({ to }) => to) : [];
    this.#otherConsumers = [...new Set(consumers)].filter((participant) => participant !== index);
    this.#log = history.logOf(index);
    this.#logged = history.ofParticipant(index, ParticipantWord.LOGGED);
    this.#outputs = this.#streams.flatMap(({ participant, link }, stream) => {
      const next = history.ofStream(stream, StreamWord.ACCEPTED);
      return participant === index ? { stream, link: plan.links[link], buffer: buffers[link], next } : [];
    });
    this.#drained = this.#inputs.length === 0;
    const finished = this.#outputs.some(({ stream }) => history.ofStream(stream, StreamWord.FINISHED) === 1);
    if (this.#drained && !finished) {
      const sources = plan.participants.filter(
        (_, participant) => !plan.links.some(({ to }) => to.includes(participant)),
      ).length;
      this.#itemsToPost = this.#outputs.reduce(
        (left, { next }) => left - next,
        Math.floor(MAX_ROUND_ITEMS / sources),
      );
    }
  }

  async run(): Promise<void> {
    for (;;) {
      const stopped =
        this.#inputs.length === 0 &&
        this.#history.phase === Phase.DRAIN &&
        this.#outputs.some(({ next }) => next >= MIN_ITEMS);
      const posting = this.#itemsToPost > 0 && this.#outputs.length > 0 && !stopped;
      if (!posting && this.#drained) break;
      this.#history.count(this.#index, ParticipantWord.CALLS);
      const pending = posting ? this.#post() : this.#fetch();
      if (pending !== undefined) await pending;
    }
    for (const { stream } of this.#outputs) this.#history.setStream(stream, StreamWord.FINISHED, 1);
    for (const output of this.#outputs) this.#close(output);
  }

  timeoutMs(): number {
    const mayTimeOut = this.#history.phase === Phase.INJECTING && this.#plan.faults.includes('timeout');
    return mayTimeOut && this.#random.chance(0.5) ? 0.002 * 1000 ** this.#random.next() : LONG_TIMEOUT_MS;
  }

  /**
   * In a round with interrupts, some async calls are aborted, since an abort is the async counterpart of an interrupt.
   */
  options(): AsyncOptions {
    const aborts = this.#history.phase === Phase.INJECTING && this.#plan.faults.includes('interrupt');
    if (aborts && this.#random.chance(0.1)) {
      const controller = new AbortController();
      setImmediate(() => controller.abort());
      return { signal: controller.signal };
    }
    return this.#random.chance(0.5) ? {} : { timeout: this.timeoutMs() };
  }

  unpack({ buffer, item }: Selected<RTEventBuffer>): unknown[] {
    this.#selected = buffer;
    return [item];
  }

  #post(): Promise<void> | void {
    const output = this.#random.pick(this.#outputs);
    const { stream, link, buffer, next } = output;
    const call: PostCall = POSTS[this.#random.pick(this.#ownPlan.posts)];
    const maxItems = Math.min(
      this.#ownPlan.batch,
      this.#itemsToPost,
      Math.ceil(MAX_BATCH_BYTES / link.maxContentBytes),
    );
    const count = call.batch ? this.#random.between(1, maxItems) : 1;
    if (next + count > MAX_ITEMS)
      throw new Error('This thread has more items to post than the sources made.');
    const items: unknown[] = [];
    for (let i = 0; i < count; i++)
      items.push(ITEM_KINDS[link.item].make(idOf(stream, next + i), link.maxContentBytes));

    const settle = (posted: number): void => {
      this.#history.setStream(stream, StreamWord.ACCEPTED, (output.next += posted));
      if (posted < count) this.#history.setStream(stream, StreamWord.OFFERED, output.next);
      this.#itemsToPost -= posted;
    };
    this.#history.setStream(stream, StreamWord.OFFERED, next + count); // HISTORY-1
    return this.#makeCall(
      call,
      [buffer],
      () => call.run(buffer, items, this),
      () => settle(count),
      (error) => {
        settle((error as { posted?: number }).posted ?? 0);
        if (error instanceof BufferClosedError && link.closesEarly)
          this.#outputs = this.#outputs.filter((other) => other !== output);
        else this.#tolerate(error);
      },
    );
  }

  #fetch(): Promise<void> | void {
    const [history, index] = [this.#history, this.#index];
    const call: FetchCall = FETCHES[this.#random.pick(this.#ownPlan.fetches)];
    const max = call.takes === 'max' ? this.#random.between(1, this.#ownPlan.batch) : 1;
    const { maxSize } = this.#inputLinks[0];
    for (const other of this.#otherConsumers)
      history.setParticipant(
        index,
        ParticipantWord.LOGGED_BEFORE + other,
        history.ofParticipant(other, ParticipantWord.LOGGED),
      ); // HISTORY-3
    history.setParticipant(
      index,
      ParticipantWord.LOG_LIMIT,
      this.#logged + (call.takes === 'all' ? maxSize : Math.min(max, maxSize)),
    ); // HISTORY-2
    return this.#makeCall(
      call,
      this.#inputs,
      () => call.run(this.#inputs, max, this),
      (items) => this.#record(items as unknown[]),
      (error) => {
        const { fetched = [], code } = error as { fetched?: unknown[]; code?: string };
        this.#record(code === 'ERR_DAMAGED' ? [...fetched, null] : fetched);
        if (error instanceof BufferClosedError) this.#drained = true;
        else if (code !== 'ERR_DAMAGED') this.#tolerate(error);
      },
    );
  }

  /** Makes a call, and returns a promise only if the call is async. Awaiting each blocking call would be slower. */
  #makeCall(
    { async }: PostCall | FetchCall,
    buffers: readonly RTEventBuffer[],
    call: () => unknown,
    onDone: (result: unknown) => void,
    onFailed: (error: unknown) => void,
  ): Promise<void> | void {
    if (async) return (call() as Promise<unknown>).then(onDone, onFailed);
    const lock =
      this.#ownPlan.holdsLock && buffers.length === 1 ? channelOf(buffers[0], 'stress').lock : null;
    let result;
    try {
      result = lock === null ? call() : lock.run(call);
    } catch (error) {
      return onFailed(error);
    }
    return result === TIMED_OUT ? onFailed(result) : onDone(result);
  }

  /** Logs the ids before it checks the contents, to keep short the time in which a kill leaves fetched items unlogged. */
  #record(items: readonly unknown[]): void {
    const [history, index, first] = [this.#history, this.#index, this.#logged];
    if (first + items.length > MAX_ITEMS)
      throw new Error('This thread has fetched far more items than were posted.');
    history.setParticipant(index, ParticipantWord.LOG_LIMIT, first + items.length);
    for (const item of items) this.#log[this.#logged++] = this.#identify(item);
    history.setParticipant(index, ParticipantWord.LOGGED, this.#logged);
    this.#itemsToPost += items.length;
    items.forEach(
      (item, i) => this.#isIntact(item, this.#log[first + i]) || history.count(index, ParticipantWord.TORN),
    );
  }

  #linkOf(id: number): Link | undefined {
    return this.#plan.links[this.#streams[streamOf(id)]?.link];
  }

  /** Returns the item's id, or NO_ID if the id is unreadable or names a stream of another buffer. */
  #identify(item: unknown): number {
    const link = this.#inputLinks[this.#inputs.length === 1 ? 0 : this.#inputs.indexOf(this.#selected!)];
    try {
      const id = (ITEM_KINDS[link.item] as ItemKind).idOf(item);
      return (id | 0) === id && this.#linkOf(id) === link ? id : NO_ID;
    } catch {
      return NO_ID;
    }
  }

  #isIntact(item: unknown, id: number): boolean {
    const link = this.#linkOf(id);
    try {
      return (
        link !== undefined && (ITEM_KINDS[link.item] as ItemKind).isIntact(item, id, link.maxContentBytes)
      );
    } catch {
      return false;
    }
  }

  /** Counts a call that ended in a way that the round's faults explain, and throws any other error. */
  #tolerate(error: unknown): void {
    const { faults } = this.#plan;
    const count = (word: ParticipantWord): void => this.#history.count(this.#index, word);
    if (faults.includes('timeout') && (error === TIMED_OUT || error instanceof TimeoutError))
      return count(ParticipantWord.TIMED_OUT);
    if (faults.includes('interrupt') && error instanceof RTInterrupted)
      return count(ParticipantWord.INTERRUPTED);
    if (faults.includes('interrupt') && (error as Error).name === 'AbortError')
      return count(ParticipantWord.ABORTED);
    if (!(faults.includes('kill') && error instanceof OwnerDiedError))
      throw error === TIMED_OUT ? new Error('A call timed out early.') : error;
    try {
      for (const buffer of this.#buffers) channelOf(buffer, 'stress').lock?.recover(() => {});
    } catch (nextError) {
      this.#tolerate(nextError);
    }
  }

  /**
   * A close wakes every waiter, which could hide a lost wake-up. So, unless the link `closesEarly`, the last producer
   * waits for the buffer to be empty before it closes the buffer.
   */
  #close({ stream, link, buffer }: Output): void {
    const isLast = this.#streams.every(
      (other, at) =>
        other.link !== this.#streams[stream].link || this.#history.ofStream(at, StreamWord.FINISHED) === 1,
    );
    if (!link.closesEarly && !isLast) return;
    for (let empty = link.closesEarly; !empty;) {
      try {
        empty = buffer.awaitEmpty();
      } catch (error) {
        this.#tolerate(error);
      }
    }
    buffer.close();
  }
}
