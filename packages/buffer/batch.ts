/** Moving several items in one call. */
import { codecs, FrameList, takeFrame } from '../codec/index.ts';
import {
  annotate,
  block,
  checkInterruptOnEntry,
  PENDING,
  type Pending,
  rangeError,
  show,
  typeError,
  type Wait,
} from '../core/index.ts';
import { type Channel, DRAINED } from './channel.ts';
import { RingWord } from './layout.ts';
import { Result } from './ring.ts';
import type { Numbers, SpscNumbers } from './spsc-numbers.ts';

/** Takes up to `max` items, passes each to `accept`, and returns their number. It is PENDING only for want of the first. */
function takeBatch<T>(
  channel: Channel<T>,
  max: number,
  accept: (item: T, index: number) => void,
): number | Pending {
  const first = channel.tryFetch();
  if (first === PENDING) return PENDING;
  accept(first, 0);
  let count = 1;
  // A producer that keeps up would otherwise keep this going for ever.
  for (const most = Math.min(max, channel.ring.layout.capacity); count < most; count++) {
    const item = channel.take();
    if (item === PENDING || item === DRAINED) break;
    accept(item, count);
  }
  return count;
}

export function manyWait<T>(channel: Channel<T>, max: number): Wait<T[]> {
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

/** Unlike `types.isFloat64Array`, it makes no call into Node. */
const typedArrayName = Object.getOwnPropertyDescriptor(
  Object.getPrototypeOf(Int8Array.prototype),
  Symbol.toStringTag,
)!.get!;

function checkTarget({ codec }: Channel<unknown>, target: Numbers): void {
  const integers = codec === codecs.i32;
  if (!integers && codec !== codecs.f64) {
    throw typeError(
      'fetchInto() needs a buffer whose codec is codecs.f64 or codecs.i32. Use fetchMany() here.',
    );
  }
  const type = typedArrayName.call(target);
  if (type !== 'Float64Array' && !(integers && type === 'Int32Array')) {
    const expected = integers ? 'an Int32Array or a Float64Array' : 'a Float64Array';
    throw typeError(`fetchInto() needs ${expected} to hold these items unaltered, not ${show(target)}.`);
  }
  checkRoom(target);
}

function checkRoom(target: Numbers): void {
  if (target.length === 0) throw rangeError('fetchInto() needs an array with room for at least one item.');
}

function takeRun(channel: Channel<unknown>, numbers: SpscNumbers, target: Numbers): number | Pending {
  channel.use(RingWord.CONSUMER);
  const front = numbers.front();
  if (front === Result.CLOSED) throw channel.closedError('fetch from');
  return front === Result.NOT_YET ? PENDING : numbers.takeRun(target);
}

export function intoWait(channel: Channel<unknown>, target: Numbers): Wait<number> {
  checkTarget(channel, target);
  const { numbers } = channel;
  const accept = (item: unknown, index: number): number => (target[index] = item as number);
  const attempt = (): number | Pending => {
    checkRoom(target); // It can be resized or detached while an async call waits.
    return numbers === null ? takeBatch(channel, target.length, accept) : takeRun(channel, numbers, target);
  };
  return { ...channel.fetchWait, attempt };
}

export function fetchInto(channel: Channel<unknown>, target: Numbers): number {
  if (channel.numbers !== null) {
    checkTarget(channel, target);
    checkInterruptOnEntry();
    const count = takeRun(channel, channel.numbers, target);
    if (count !== PENDING) return count;
  }
  return channel.wait(intoWait(channel, target), Infinity) as number;
}

/** A producer that finds no room for a run leaves HEAD in the consumer's cache while that takes one or two. */
const BETWEEN_RUNS = { firstPauseMs: 0.002 };

/** How many items are posted between looks at the interrupt flag. */
const STRETCH = 256;

/** Whether it is a plain typed array, all of whose values the codec carries. */
function isRun<T>({ codec }: Channel<T>, items: Iterable<T>): items is Numbers & Iterable<T> {
  const prototype = Object.getPrototypeOf(items);
  const fits =
    prototype === Int32Array.prototype || (prototype === Float64Array.prototype && codec === codecs.f64);
  // Another thread could lengthen a view of growable memory in the middle of a copy.
  return (
    fits && ArrayBuffer.isView(items) && items.byteLength > 0 && !(items.buffer as SharedArrayBuffer).growable
  );
}

export function postMany<T>(channel: Channel<T>, items: Iterable<T>, progress: { posted: number }): void {
  checkInterruptOnEntry();
  const { numbers } = channel;
  if (numbers === null || !isRun(channel, items)) {
    for (const item of items) {
      channel.post(item, Infinity);
      if (++progress.posted % STRETCH === 0) checkInterruptOnEntry();
    }
    return;
  }
  channel.use(RingWord.PRODUCER);
  progress.posted = numbers.postRun(items, 0);
  if (progress.posted === items.length) return;
  const wait = channel.roomWait(() => {
    const count = numbers.postRun(items, progress.posted);
    if (count === 0 && channel.ring.isClosed()) throw channel.closedError('post to');
    return count || PENDING;
  });
  const pace = items.length * 2 <= channel.ring.layout.capacity ? BETWEEN_RUNS : undefined;
  while (progress.posted < items.length) {
    checkInterruptOnEntry();
    progress.posted += block(wait, Infinity, pace) as number;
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
