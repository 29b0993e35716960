/** Fetching several items in one call. */
import { types } from 'node:util';
import { codecs, FrameList, takeFrame } from '../codec/index.ts';
import { annotate, PENDING, type Pending, rangeError, show, typeError, type Wait } from '../core/index.ts';
import { type Channel, DRAINED } from './channel.ts';
import { RingWord } from './layout.ts';

/** Takes up to `max` items, and passes each to `accept`. Waits for the first only. */
function batchWait<T, R>(
  channel: Channel<T>,
  max: number,
  accept: (item: T, index: number) => void,
  result: (count: number) => R,
): Wait<R> {
  const attempt = (): R | Pending => {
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
    return result(count);
  };
  return { ...channel.fetchWait, attempt };
}

export function manyWait<T>(channel: Channel<T>, max: number): Wait<T[]> {
  const fetched: T[] = [];
  const wait = batchWait(
    channel,
    max,
    (item) => fetched.push(item),
    () => fetched,
  );
  const attempt = (): T[] | Pending => {
    try {
      return wait.attempt();
    } catch (error) {
      throw fetched.length === 0 ? error : annotate(error, { fetched });
    }
  };
  return { ...wait, attempt };
}

export function intoWait(channel: Channel<unknown>, target: Float64Array | Int32Array): Wait<number> {
  const integers = channel.codec === codecs.i32;
  if (!integers && channel.codec !== codecs.f64) {
    throw typeError(
      'fetchInto() needs a buffer whose codec is codecs.f64 or codecs.i32. Use fetchMany() here.',
    );
  }
  if (!types.isFloat64Array(target) && !(integers && types.isInt32Array(target))) {
    const expected = integers ? 'an Int32Array or a Float64Array' : 'a Float64Array';
    throw typeError(`fetchInto() needs ${expected} to hold these items unaltered, not ${show(target)}.`);
  }
  if (target.length === 0) throw rangeError('fetchInto() needs an array with room for at least one item.');
  return batchWait(
    channel,
    target.length,
    (item, index) => (target[index] = item as number),
    (count) => count,
  );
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
