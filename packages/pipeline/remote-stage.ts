/**
 * A stage that runs on other machines. On the caller's event loop, it sends inputs to a session and posts the results
 * that come back.
 *
 * REMOTE-1  An input is in `#window` from when it is taken until its last result has been posted. The window is bounded
 *           in items and in bytes, so a slow item or a slow consumer pauses the stage.
 * REMOTE-2  Inputs enter the window in order, so the input that an ordered stage is waiting for has always been sent.
 * REMOTE-3  This thread is the only taker of the input link and the only producer of the output ring.
 */
import { overdueTurn, ThreadDiedError } from '../base/index.ts';
import { Result, type RingMemory, SpscRing } from '../buffer/index.ts';
import { defaultCodec, encode, Frame } from '../codec/index.ts';
import { PENDING, traceBuffer, tracing, waitFor } from '../memory/index.ts';
import { lifecycle } from '../threads/index.ts';
import { Flag, indexOf, Label, setIndex } from './layout.ts';
import { allocateLabelledRing, allocateLink, Link, TakeResult } from './link.ts';
import { Notify } from './notify.ts';
import type { StagePlan } from './options.ts';
import type { ResultSink, Session } from './placement.ts';
import { locateError, type RunContext, type Upstream } from './stage.ts';
import type { StageStats } from './stats.ts';

interface WindowItem {
  readonly id: number;
  readonly index: number;
  readonly bytes: number;
  /** For a filter, a copy of the encoded input, which is passed on if the item is kept. */
  readonly original: Frame | null;
  results: unknown[];
  finished: boolean;
  onDrained: (() => void) | null;
}

export class RemoteStage implements Upstream, ResultSink {
  readonly rings: RingMemory[];
  /** The stage has a single ring, and the next stage takes results in that ring's order. */
  readonly ordered = true;
  readonly #id: string | number;
  readonly #plan: StagePlan;
  readonly #runContext: RunContext;
  readonly #input: Link;
  readonly #output: SpscRing;
  readonly #window = new Map<number, WindowItem>();
  /** The items that have results to post, or are finished. */
  readonly #ready = new Set<WindowItem>();
  readonly #windowHasRoom = new Notify();
  readonly #hasReadyItem = new Notify();
  readonly #counts = { sent: 0, processed: 0, retired: 0, emitted: 0 };
  #windowBytes = 0;
  #inputEnded = false;
  #session: Session | undefined;
  #stopTracing: (() => void) | undefined;

  constructor(plan: StagePlan, position: number, upstream: Upstream, runContext: RunContext) {
    this.rings = [allocateLabelledRing(plan.capacity, runContext.maxBytes)];
    this.#id = plan.name ?? position;
    this.#plan = plan;
    this.#runContext = runContext;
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
      this.#stopTracing = traceBuffer(`input of stage ${this.#id}`, true, rings);
    }
    void this.#sendInputs(this.#session);
    void this.#postResults(this.#session);
  }

  /** The workers are the server's, and outlive the run. */
  async ended(): Promise<void> {}

  async stop(): Promise<unknown[]> {
    this.#stopTracing?.();
    lifecycle.off('shutdown', this.#onShutdown);
    await this.#session?.close();
    return [];
  }

  stats(elapsedMs: number): StageStats {
    const { workers, retried, busyMs } = this.#session?.usage() ?? { workers: 0, retried: 0, busyMs: 0 };
    const { sent, processed, emitted } = this.#counts;
    const queuedRemotely = Math.max(sent - processed - workers, 0);
    const queued = this.#input.rings.reduce((sum, ring) => sum + ring.size(), queuedRemotely);
    const load = workers * elapsedMs > 0 ? Math.min(busyMs / (workers * elapsedMs), 1) : 0;
    return { stage: this.#id, workers, processed, emitted, queued, retried, load };
  }

  addResults(id: number, results: readonly unknown[], last: boolean): void {
    const item = this.#window.get(id)!;
    for (const result of results) if (item.original === null || result === true) item.results.push(result);
    item.finished = last;
    if (last) this.#counts.processed++;
    this.#ready.add(item);
    this.#hasReadyItem.notify();
  }

  whenDrained(id: number, callback: () => void): void {
    const item = this.#window.get(id)!;
    if (this.#ready.has(item)) item.onDrained = callback;
    else callback();
  }

  fail(error: unknown, id = -1): void {
    if (!this.#runContext.stopSignal.aborted)
      this.#runContext.fail(locateError(error, this.#id, this.#window.get(id)?.index));
  }

  async #sendInputs(session: Session): Promise<void> {
    const { stopSignal, maxBytes } = this.#runContext;
    const capacity = Math.min(this.#plan.capacity, this.#plan.on!.maxItems);
    const inputWait = { ...this.#input.ready, background: true };
    const frame = new Frame();
    let id: number | undefined;
    try {
      while (!stopSignal.aborted && !this.#inputEnded) {
        if (this.#window.size >= capacity || this.#windowBytes >= maxBytes) {
          await this.#windowHasRoom.wait(); // REMOTE-1
          continue;
        }
        const takeResult = this.#input.take(frame, 0);
        if (takeResult === TakeResult.NOT_YET)
          await waitFor(inputWait, { signal: stopSignal }, 'Waiting for an input');
        this.#inputEnded = takeResult === TakeResult.END;
        if (takeResult === TakeResult.VALUE) {
          const item = this.#addToWindow(frame);
          session.send((id = item.id), defaultCodec.read(frame), item.index);
        }
        const turn = overdueTurn();
        if (turn !== null) await turn;
      }
      this.#hasReadyItem.notify();
    } catch (error) {
      this.fail(error, id);
    }
  }

  #addToWindow(frame: Frame): WindowItem {
    const item = {
      id: this.#counts.sent++,
      index: indexOf(frame.label),
      bytes: frame.size,
      original: this.#plan.kind === 'filter' ? frame.snapshot() : null,
      ...{ results: [], finished: false, onDrained: null },
    };
    this.#window.set(item.id, item);
    this.#windowBytes += item.bytes;
    return item;
  }

  async #postResults(session: Session): Promise<void> {
    const { stopSignal, maxBytes } = this.#runContext;
    const scratch = new Frame();
    let item: WindowItem | undefined;
    try {
      while (!stopSignal.aborted && !(this.#inputEnded && this.#window.size === 0)) {
        item = this.#nextReady();
        if (item === undefined) {
          await this.#hasReadyItem.wait();
          continue;
        }
        for (const result of item.results.splice(0)) {
          if (item.original === null) encode(defaultCodec, result, scratch, maxBytes, 'the pipeline');
          const pause = this.#post(item.original ?? scratch, item.index) ?? overdueTurn();
          if (pause !== null) await pause;
          this.#counts.emitted++;
        }
        this.#ready.delete(item);
        if (item.results.length > 0) this.#ready.add(item);
        else this.#onItemDrained(item);
      }
      this.#output.close(null);
      await session.close();
    } catch (error) {
      this.fail(error, item?.id);
    }
  }

  #nextReady(): WindowItem | undefined {
    if (!this.#plan.ordered) return this.#ready.values().next().value;
    const oldest = this.#window.get(this.#counts.retired); // REMOTE-2
    return oldest !== undefined && this.#ready.has(oldest) ? oldest : undefined;
  }

  /** Returns null if the entry was posted at once, and otherwise a promise that resolves when it has been posted. */
  #post(frame: Frame, index: number): Promise<unknown> | null {
    frame.label[Label.SEQUENCE] = this.#counts.emitted;
    frame.label[Label.FLAGS] = Flag.HAS_VALUE | Flag.LAST;
    setIndex(frame.label, index);
    const attempt = (): true | typeof PENDING => this.#output.post(frame) === Result.DONE || PENDING;
    if (attempt() === true) return null;
    const roomWait = { attempt, sets: [this.#output.room], exclusive: true, background: true };
    return waitFor(roomWait, { signal: this.#runContext.stopSignal }, 'Passing on a result');
  }

  /** Called for an item that has no results left to post. */
  #onItemDrained(item: WindowItem): void {
    const { onDrained } = item;
    item.onDrained = null;
    onDrained?.();
    if (!item.finished) return;
    this.#window.delete(item.id);
    this.#windowBytes -= item.bytes;
    this.#counts.retired++;
    this.#windowHasRoom.notify();
  }

  readonly #onShutdown = (): void =>
    this.fail(new ThreadDiedError(`Stage ${this.#id} was stopped by shutdown().`));
}
