/** One thread's part in a round. All that it must remember is in the ledger, so another thread can take over at any instant. */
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
import { idOf, type Ledger, MAX_ITEMS, NO_ID, Phase, SeatWord, streamOf, StreamWord } from './ledger.ts';
import { type Link, type Plan, type SeatPlan, type Stream, streamsOf } from './plan.ts';
import { Random } from './random.ts';

/** So long that it never comes before the watchdog, and so hides no lost wake-up. */
const LONG_TIMEOUT_MS = 3_600_000;

/** The sources' share of the ledger. The rest is room for duplicates. */
const ROUND_ITEMS = MAX_ITEMS / 2;

/** A source posts this many however late it starts, so that no round passes by doing nothing. */
const MIN_ITEMS = 16;

/** A batch is made before it is posted, and this bounds its memory. */
const BATCH_BYTES = 2 ** 22;

interface Output {
  readonly stream: number;
  readonly link: Link;
  readonly buffer: RTEventBuffer;
  /** The number of its next item. */
  next: number;
}

export class Seat implements Caller {
  readonly #plan: Plan;
  readonly #index: number;
  readonly #own: SeatPlan;
  readonly #ledger: Ledger;
  readonly #random: Random;
  readonly #streams: readonly Stream[];
  readonly #buffers: readonly RTEventBuffer[];
  readonly #inputs: RTEventBuffer[];
  readonly #inputLinks: readonly Link[];
  /** The other seats that fetch from its inputs, in a round with kills. */
  readonly #rivals: readonly number[];
  readonly #log: Int32Array;
  #logged: number;
  /** Those that are not known to be closed. */
  #outputs: Output[];
  #drained: boolean;
  /** The buffer that its last select chose. */
  #selected: RTEventBuffer | undefined;
  /** How many items it has to post: one for each that it has fetched, or a source's quota. */
  #owed = 0;

  constructor(plan: Plan, index: number, buffers: readonly RTEventBuffer[], ledger: Ledger) {
    [this.#plan, this.#index, this.#own, this.#buffers, this.#ledger] = [
      plan,
      index,
      plan.seats[index],
      buffers,
      ledger,
    ];
    this.#random = new Random(plan.seed, index);
    this.#streams = streamsOf(plan);
    this.#inputLinks = plan.links.filter(({ to }) => to.includes(index));
    this.#inputs = this.#inputLinks.map((link) => buffers[plan.links.indexOf(link)]);
    const consumers = plan.faults.includes('kill') ? this.#inputLinks.flatMap(({ to }) => to) : [];
    this.#rivals = [...new Set(consumers)].filter((seat) => seat !== index);
    this.#log = ledger.logOf(index);
    this.#logged = ledger.ofSeat(index, SeatWord.LOGGED);
    this.#outputs = this.#streams.flatMap(({ seat, link }, stream) => {
      const next = ledger.ofStream(stream, StreamWord.ACCEPTED);
      return seat === index ? { stream, link: plan.links[link], buffer: buffers[link], next } : [];
    });
    this.#drained = this.#inputs.length === 0;
    const finished = this.#outputs.some(({ stream }) => ledger.ofStream(stream, StreamWord.FINISHED) === 1);
    if (this.#drained && !finished) {
      const sources = plan.seats.filter((_, seat) => !plan.links.some(({ to }) => to.includes(seat))).length;
      this.#owed = this.#outputs.reduce((left, { next }) => left - next, Math.floor(ROUND_ITEMS / sources));
    }
  }

  async run(): Promise<void> {
    for (;;) {
      const stopped =
        this.#inputs.length === 0 &&
        this.#ledger.phase === Phase.DRAIN &&
        this.#outputs.some(({ next }) => next >= MIN_ITEMS);
      const posting = this.#owed > 0 && this.#outputs.length > 0 && !stopped;
      if (!posting && this.#drained) break;
      this.#ledger.count(this.#index, SeatWord.CALLS);
      const pending = posting ? this.#post() : this.#fetch();
      if (pending !== undefined) await pending;
    }
    for (const { stream } of this.#outputs) this.#ledger.setStream(stream, StreamWord.FINISHED, 1);
    for (const output of this.#outputs) this.#close(output);
  }

  timeoutMs(): number {
    const brief = this.#ledger.phase === Phase.STORM && this.#plan.faults.includes('timeout');
    return brief && this.#random.chance(0.5) ? 0.002 * 1000 ** this.#random.next() : LONG_TIMEOUT_MS;
  }

  /** An abort is to an async call what an interrupt is to a blocking one. */
  options(): AsyncOptions {
    const aborts = this.#ledger.phase === Phase.STORM && this.#plan.faults.includes('interrupt');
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
    const call: PostCall = POSTS[this.#random.pick(this.#own.posts)];
    const most = Math.min(this.#own.batch, this.#owed, Math.ceil(BATCH_BYTES / link.largest));
    const count = call.batch ? this.#random.between(1, most) : 1;
    if (next + count > MAX_ITEMS) throw new Error('It has more items to post than the sources made.');
    const items: unknown[] = [];
    for (let i = 0; i < count; i++)
      items.push(ITEM_KINDS[link.item].make(idOf(stream, next + i), link.largest));

    const settle = (posted: number): void => {
      this.#ledger.setStream(stream, StreamWord.ACCEPTED, (output.next += posted));
      if (posted < count) this.#ledger.setStream(stream, StreamWord.OFFERED, output.next);
      this.#owed -= posted;
    };
    this.#ledger.setStream(stream, StreamWord.OFFERED, next + count); // LEDGER-1
    return this.#make(
      call,
      [buffer],
      () => call.run(buffer, items, this),
      () => settle(count),
      (error) => {
        settle((error as { posted?: number }).posted ?? 0);
        if (error instanceof BufferClosedError && link.abrupt)
          this.#outputs = this.#outputs.filter((other) => other !== output);
        else this.#withstand(error);
      },
    );
  }

  #fetch(): Promise<void> | void {
    const [ledger, index] = [this.#ledger, this.#index];
    const call: FetchCall = FETCHES[this.#random.pick(this.#own.fetches)];
    const max = call.takes === 'max' ? this.#random.between(1, this.#own.batch) : 1;
    const { maxSize } = this.#inputLinks[0];
    for (const rival of this.#rivals)
      ledger.setSeat(index, SeatWord.MARKS + rival, ledger.ofSeat(rival, SeatWord.LOGGED)); // LEDGER-3
    ledger.setSeat(
      index,
      SeatWord.REACH,
      this.#logged + (call.takes === 'all' ? maxSize : Math.min(max, maxSize)),
    ); // LEDGER-2
    return this.#make(
      call,
      this.#inputs,
      () => call.run(this.#inputs, max, this),
      (items) => this.#record(items as unknown[]),
      (error) => {
        const { fetched = [], code } = error as { fetched?: unknown[]; code?: string };
        this.#record(code === 'ERR_DAMAGED' ? [...fetched, null] : fetched);
        if (error instanceof BufferClosedError) this.#drained = true;
        else if (code !== 'ERR_DAMAGED') this.#withstand(error);
      },
    );
  }

  /** Makes a call, and returns a promise only if it is async: awaiting each blocking call would slow the seat down. */
  #make(
    { async }: PostCall | FetchCall,
    buffers: readonly RTEventBuffer[],
    call: () => unknown,
    onDone: (result: unknown) => void,
    onFailed: (error: unknown) => void,
  ): Promise<void> | void {
    if (async) return (call() as Promise<unknown>).then(onDone, onFailed);
    const lock = this.#own.holding && buffers.length === 1 ? channelOf(buffers[0], 'stress').lock : null;
    let result;
    try {
      result = lock === null ? call() : lock.run(call);
    } catch (error) {
      return onFailed(error);
    }
    return result === TIMED_OUT ? onFailed(result) : onDone(result);
  }

  /** The ids go down before the contents are checked, so that a thread has items in hand for as short a time as it can. */
  #record(items: readonly unknown[]): void {
    const [ledger, index, first] = [this.#ledger, this.#index, this.#logged];
    if (first + items.length > MAX_ITEMS) throw new Error('It has fetched far more items than were posted.');
    ledger.setSeat(index, SeatWord.REACH, first + items.length);
    for (const item of items) this.#log[this.#logged++] = this.#identify(item);
    ledger.setSeat(index, SeatWord.LOGGED, this.#logged);
    this.#owed += items.length;
    items.forEach(
      (item, i) => this.#isWhole(item, this.#log[first + i]) || ledger.count(index, SeatWord.TORN),
    );
  }

  #linkOf(id: number): Link | undefined {
    return this.#plan.links[this.#streams[streamOf(id)]?.link];
  }

  /** The item's id, if it names a stream that leads here. */
  #identify(item: unknown): number {
    const link = this.#inputLinks[this.#inputs.length === 1 ? 0 : this.#inputs.indexOf(this.#selected!)];
    try {
      const id = (ITEM_KINDS[link.item] as ItemKind).idOf(item);
      return (id | 0) === id && this.#linkOf(id) === link ? id : NO_ID;
    } catch {
      return NO_ID;
    }
  }

  #isWhole(item: unknown, id: number): boolean {
    const link = this.#linkOf(id);
    try {
      return link !== undefined && (ITEM_KINDS[link.item] as ItemKind).isWhole(item, id, link.largest);
    } catch {
      return false;
    }
  }

  /** Counts a call that ended in a way that the round's faults explain, and throws any other error. */
  #withstand(error: unknown): void {
    const { faults } = this.#plan;
    const count = (word: SeatWord): void => this.#ledger.count(this.#index, word);
    if (faults.includes('timeout') && (error === TIMED_OUT || error instanceof TimeoutError))
      return count(SeatWord.TIMED_OUT);
    if (faults.includes('interrupt') && error instanceof RTInterrupted) return count(SeatWord.INTERRUPTED);
    if (faults.includes('interrupt') && (error as Error).name === 'AbortError')
      return count(SeatWord.ABORTED);
    if (!(faults.includes('kill') && error instanceof OwnerDiedError))
      throw error === TIMED_OUT ? new Error('A call timed out early.') : error;
    try {
      for (const buffer of this.#buffers) channelOf(buffer, 'stress').lock?.recover(() => {});
    } catch (another) {
      this.#withstand(another);
    }
  }

  /** A close wakes everyone. So that it hides no lost wake-up, it waits for the consumers to take the last item. */
  #close({ stream, link, buffer }: Output): void {
    const isLast = this.#streams.every(
      (other, at) =>
        other.link !== this.#streams[stream].link || this.#ledger.ofStream(at, StreamWord.FINISHED) === 1,
    );
    if (!link.abrupt && !isLast) return;
    for (let empty = link.abrupt; !empty;) {
      try {
        empty = buffer.awaitEmpty();
      } catch (error) {
        this.#withstand(error);
      }
    }
    buffer.close();
  }
}
