/**
 * A stage that runs elsewhere. On the caller's event loop, it hands inputs to a session and posts what comes back.
 *
 * REMOTE-1  An input is in `#window` from when it is taken until its last result has been posted. The window is bounded in
 *           items and in bytes, so a slow item or a slow consumer stops the stage.
 * REMOTE-2  Inputs enter the window in order, so the one that an ordered stage waits for has always been sent.
 * REMOTE-3  This thread is the only taker of the input and the only producer of the ring.
 */
import { overdueTurn, ThreadDiedError } from '../base/index.ts';
import { Result, type RingMemory, SpscRing } from '../buffer/index.ts';
import { defaultCodec, encode, Frame } from '../codec/index.ts';
import { PENDING, traceBuffer, tracing, waitFor } from '../memory/index.ts';
import { lifecycle } from '../threads/index.ts';
import { Notify } from './bell.ts';
import { Flag, indexOf, Label, setIndex } from './layout.ts';
import { allocateLabelledRing, allocateLink, Link, Took } from './link.ts';
import type { StagePlan } from './options.ts';
import type { Outlet, Session } from './placement.ts';
import { locate, type Owner, type Upstream } from './stage.ts';
import type { StageStats } from './stats.ts';

interface Entry {
  readonly id: number;
  readonly index: number;
  readonly bytes: number;
  /** For a filter, the item as it came. */
  readonly original: Frame | null;
  results: unknown[];
  finished: boolean;
  onTaken: (() => void) | null;
}

export class RemoteStage implements Upstream, Outlet {
  readonly rings: RingMemory[];
  /** There is one ring, whose order is the stage's. */
  readonly ordered = true;
  readonly #id: string | number;
  readonly #plan: StagePlan;
  readonly #owner: Owner;
  readonly #input: Link;
  readonly #output: SpscRing;
  readonly #window = new Map<number, Entry>();
  /** The entries that have something to post, or are finished. */
  readonly #ready = new Set<Entry>();
  readonly #onRoom = new Notify();
  readonly #onReady = new Notify();
  readonly #counts = { sent: 0, processed: 0, retired: 0, emitted: 0 };
  #windowBytes = 0;
  #inputEnded = false;
  #session: Session | undefined;
  #untrace: (() => void) | undefined;

  constructor(plan: StagePlan, position: number, upstream: Upstream, owner: Owner) {
    this.rings = [allocateLabelledRing(plan.capacity, owner.maxBytes)];
    this.#id = plan.name ?? position;
    this.#plan = plan;
    this.#owner = owner;
    this.#input = new Link(allocateLink(upstream.rings, upstream.ordered, []));
    this.#output = new SpscRing(this.rings[0]);
  }

  start(): void {
    const { on, kind, task, args, timeoutMs, retries, retriesGiven } = this.#plan;
    const work = {
      stage: this.#id,
      kind,
      task,
      args,
      timeoutMs,
      retries: retriesGiven ? retries : undefined,
    };
    this.#session = on!.open(work, this);
    lifecycle.on('shutdown', this.#onShutdown);
    if (tracing) {
      const rings = this.#input.rings.map(({ memory }) => memory);
      this.#untrace = traceBuffer(`input of stage ${this.#id}`, true, rings);
    }
    void this.#sendInputs(this.#session);
    void this.#postResults(this.#session);
  }

  async stop(): Promise<void> {
    this.#untrace?.();
    lifecycle.off('shutdown', this.#onShutdown);
    await this.#session?.close();
  }

  stats(elapsedMs: number): StageStats {
    const { workers, retried, busyMs } = this.#session?.usage() ?? { workers: 0, retried: 0, busyMs: 0 };
    const { sent, processed, emitted } = this.#counts;
    const waitingThere = Math.max(sent - processed - workers, 0);
    const queued = this.#input.rings.reduce((sum, ring) => sum + ring.size(), waitingThere);
    const load = workers * elapsedMs > 0 ? Math.min(busyMs / (workers * elapsedMs), 1) : 0;
    return { stage: this.#id, workers, processed, emitted, queued, retried, load };
  }

  give(id: number, results: readonly unknown[], last: boolean): void {
    const entry = this.#window.get(id)!;
    for (const result of results) if (entry.original === null || result === true) entry.results.push(result);
    entry.finished = last;
    if (last) this.#counts.processed++;
    this.#ready.add(entry);
    this.#onReady.notify();
  }

  whenTaken(id: number, callback: () => void): void {
    const entry = this.#window.get(id)!;
    if (this.#ready.has(entry)) entry.onTaken = callback;
    else callback();
  }

  fail(error: unknown, id = -1): void {
    if (!this.#owner.over.aborted) this.#owner.fail(locate(error, this.#id, this.#window.get(id)?.index));
  }

  async #sendInputs(session: Session): Promise<void> {
    const { over, maxBytes } = this.#owner;
    const capacity = Math.min(this.#plan.capacity, this.#plan.on!.maxItems);
    const arrival = { ...this.#input.ready, background: true };
    const frame = new Frame();
    let id: number | undefined;
    try {
      while (!over.aborted && !this.#inputEnded) {
        if (this.#window.size >= capacity || this.#windowBytes >= maxBytes) {
          await this.#onRoom.wait(); // REMOTE-1
          continue;
        }
        const took = this.#input.take(frame, 0);
        if (took === Took.NOT_YET) await waitFor(arrival, { signal: over }, 'Waiting for an input');
        this.#inputEnded = took === Took.END;
        if (took === Took.VALUE) {
          const entry = this.#admit(frame);
          session.send((id = entry.id), defaultCodec.read(frame), entry.index);
        }
        const turn = overdueTurn();
        if (turn !== null) await turn;
      }
      this.#onReady.notify();
    } catch (error) {
      this.fail(error, id);
    }
  }

  #admit(frame: Frame): Entry {
    const entry = {
      id: this.#counts.sent++,
      index: indexOf(frame.label),
      bytes: frame.size,
      original: this.#plan.kind === 'filter' ? frame.snapshot() : null,
      ...{ results: [], finished: false, onTaken: null },
    };
    this.#window.set(entry.id, entry);
    this.#windowBytes += entry.bytes;
    return entry;
  }

  async #postResults(session: Session): Promise<void> {
    const { over, maxBytes } = this.#owner;
    const scratch = new Frame();
    let entry: Entry | undefined;
    try {
      while (!over.aborted && !(this.#inputEnded && this.#window.size === 0)) {
        entry = this.#next();
        if (entry === undefined) {
          await this.#onReady.wait();
          continue;
        }
        for (const result of entry.results.splice(0)) {
          if (entry.original === null) encode(defaultCodec, result, scratch, maxBytes, 'the pipeline');
          const pause = this.#post(entry.original ?? scratch, entry.index) ?? overdueTurn();
          if (pause !== null) await pause;
          this.#counts.emitted++;
        }
        this.#ready.delete(entry);
        if (entry.results.length > 0) this.#ready.add(entry);
        else this.#settle(entry);
      }
      this.#output.close(null);
      await session.close();
    } catch (error) {
      this.fail(error, entry?.id);
    }
  }

  #next(): Entry | undefined {
    if (!this.#plan.ordered) return this.#ready.values().next().value;
    const oldest = this.#window.get(this.#counts.retired); // REMOTE-2
    return oldest !== undefined && this.#ready.has(oldest) ? oldest : undefined;
  }

  /** Null if the record is in the ring already. */
  #post(frame: Frame, index: number): Promise<unknown> | null {
    frame.label[Label.SEQUENCE] = this.#counts.emitted;
    frame.label[Label.FLAGS] = Flag.HAS_VALUE | Flag.LAST;
    setIndex(frame.label, index);
    const attempt = (): true | typeof PENDING => this.#output.post(frame) === Result.DONE || PENDING;
    if (attempt() === true) return null;
    const room = { attempt, sets: [this.#output.room], exclusive: true, background: true };
    return waitFor(room, { signal: this.#owner.over }, 'Passing on a result');
  }

  /** For an entry that has nothing left to post. */
  #settle(entry: Entry): void {
    const { onTaken } = entry;
    entry.onTaken = null;
    onTaken?.();
    if (!entry.finished) return;
    this.#window.delete(entry.id);
    this.#windowBytes -= entry.bytes;
    this.#counts.retired++;
    this.#onRoom.notify();
  }

  readonly #onShutdown = (): void =>
    this.fail(new ThreadDiedError(`Stage ${this.#id} was stopped by shutdown().`));
}
