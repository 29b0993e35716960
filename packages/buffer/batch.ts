/** The calls that move several items at once: `postMany`, `fetchMany` and `fetchAll`. */
import { annotate } from '../base/index.ts';
import { codecs, FrameList, takeFrame } from '../codec/index.ts';
import {
  block,
  type BlockOptions,
  checkInterruptOnEntry,
  PENDING,
  type Pending,
  type Wait,
} from '../memory/index.ts';
import { type Channel, DRAINED } from './channel.ts';
import { RingWord } from './ring/layout.ts';
import type { Numbers } from './ring/run-copier.ts';

/**
 * Takes up to `max` items, passes each to `accept`, and returns how many it took. Returns PENDING if there are none.
 */
export function takeBatch<T>(
  channel: Channel<T>,
  max: number,
  accept: (item: T, index: number) => void,
): number | Pending {
  const first = channel.tryFetch();
  if (first === PENDING) return PENDING;
  accept(first, 0);
  let count = 1;
  // Without the bound of `capacity`, a producer that keeps up would keep this loop running for ever.
  for (const limit = Math.min(max, channel.ring.layout.capacity); count < limit; count++) {
    const item = channel.take();
    if (item === PENDING || item === DRAINED) break;
    accept(item, count);
  }
  return count;
}

export function fetchManyWait<T>(channel: Channel<T>, max: number): Wait<T[]> {
  const fetched: T[] = [];
  const accept = (item: T): number => fetched.push(item);
  const attempt = (): T[] | Pending => {
    try {
      return takeBatch(channel, max, accept) === PENDING ? PENDING : fetched;
    } catch (error) {
      throw fetched.length === 0 ? error : annotate(error, { fetched });
    }
  };
  return { ...channel.fetchWait, attempt };
}

const BETWEEN_RUNS: BlockOptions = { firstPauseMs: 0.001 };

/**
 * The backoff for an end that has to wait for a run of `length` numbers. If the ring can hold two such runs, the end
 * pauses first, so that it does not read the other end's cache lines while the other end is copying a run.
 */
export function backoffForRun({ ring }: Channel<unknown>, length: number): BlockOptions | undefined {
  return length * 2 <= ring.layout.capacity ? BETWEEN_RUNS : undefined;
}

/** How many items `postMany` posts between checks of the interrupt flag. */
const ITEMS_PER_INTERRUPT_CHECK = 256;

/** Whether `items` can be copied in bulk: it is a plain typed array, and the codec carries every value of its type. */
function isRun<T>({ codec }: Channel<T>, items: Iterable<T>): items is Numbers & Iterable<T> {
  const prototype = Object.getPrototypeOf(items);
  const fits =
    prototype === Int32Array.prototype || (prototype === Float64Array.prototype && codec === codecs.f64);
  return fits && ArrayBuffer.isView(items);
}

export function postMany<T>(channel: Channel<T>, items: Iterable<T>, progress: { posted: number }): void {
  checkInterruptOnEntry();
  const { numbers } = channel;
  // The length is read once, because another thread can lengthen a view of growable memory. A detached array has length
  // 0, and throws in the loop below.
  const length = numbers !== null && isRun(channel, items) ? items.length : 0;
  if (numbers === null || length === 0) {
    for (const item of items) {
      channel.post(item, Infinity);
      if (++progress.posted % ITEMS_PER_INTERRUPT_CHECK === 0) checkInterruptOnEntry();
    }
    return;
  }
  channel.use(RingWord.PRODUCER);
  const run = items as unknown as Numbers;
  progress.posted = numbers.postRun(run, 0, length);
  if (progress.posted === length) return;
  const wait = channel.roomWait(() => {
    const count = numbers.postRun(run, progress.posted, length - progress.posted);
    if (count === 0 && channel.ring.isClosed()) throw channel.closedError('post to');
    return count || PENDING;
  });
  const backoff = backoffForRun(channel as Channel<unknown>, length);
  while (progress.posted < length) {
    checkInterruptOnEntry();
    progress.posted += block(wait, Infinity, backoff) as number;
  }
}

export function fetchAll<T>(channel: Channel<T>): T[] {
  channel.use(RingWord.CONSUMER);
  const fetched: T[] = [];
  const failures: unknown[] = [];
  const frames = new FrameList();
  const frame = takeFrame();
  channel.ring.drain(frames);
  for (let i = 0; i < frames.length; i++) {
    frames.read(i, frame);
    try {
      fetched.push(channel.codec.read(frame));
    } catch (error) {
      failures.push(error);
    }
  }
  frame.release();
  if (failures.length > 0) throw annotate(failures[0], { fetched });
  return fetched;
}
