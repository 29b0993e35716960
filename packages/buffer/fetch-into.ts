/** Fetching into the caller's array: a run of numbers, or the bytes of one item. */
import { annotate, rangeError, show, typeError } from '../base/index.ts';
import { codecs, typedArrayName } from '../codec/index.ts';
import { block, checkInterruptOnEntry, PENDING, type Pending, type Wait } from '../memory/index.ts';
import { backoffForRun, takeBatch } from './batch.ts';
import type { Channel } from './channel.ts';
import { RingWord } from './ring/layout.ts';
import { offset } from './ring/position.ts';
import { Result } from './ring/ring.ts';
import type { Numbers } from './ring/run-copier.ts';
import type { SpscNumbers } from './ring/spsc-numbers.ts';

function wrongTarget(expected: string, target: unknown): TypeError {
  return typeError(`fetchInto() needs ${expected} to hold these items unaltered, not ${show(target)}.`);
}

function checkTarget({ codec }: Channel<unknown>, target: unknown): asserts target is Numbers {
  const integers = codec === codecs.i32;
  if (!integers && codec !== codecs.f64) {
    throw typeError(
      'fetchInto() needs a buffer whose codec is codecs.f64, codecs.i32 or codecs.bytes. Use fetchMany() here.',
    );
  }
  const type = typedArrayName(target);
  if (type !== 'Float64Array' && !(integers && type === 'Int32Array'))
    throw wrongTarget(integers ? 'an Int32Array or a Float64Array' : 'a Float64Array', target);
}

function checkLength({ length }: Numbers): number {
  if (length === 0) throw rangeError('fetchInto() needs an array with room for at least one item.');
  return length;
}

function takeRun(
  channel: Channel<unknown>,
  numbers: SpscNumbers,
  target: Numbers,
  room: number,
): number | Pending {
  channel.use(RingWord.CONSUMER);
  const front = numbers.front();
  if (front === Result.CLOSED) throw channel.closedError('fetch from');
  return front === Result.NOT_YET ? PENDING : numbers.takeRun(target, room);
}

/**
 * Copies one item into `target`. Its size and bytes count only once `advance` shows that the head has not moved
 * (RING-3).
 */
function takeBytes(channel: Channel<unknown>, target: Uint8Array): number | Pending {
  const { ring } = channel;
  channel.use(RingWord.CONSUMER);
  for (;;) {
    const wasClosed = ring.isClosed();
    const head = ring.head();
    if (ring.tail() === head) {
      if (wasClosed) throw channel.closedError('fetch from');
      ring.sawEmpty(head);
      return PENDING;
    }
    const room = target.length;
    const size = ring.readPayload(head, target, room);
    // @fault bytes-retry
    if (!ring.advance(head, size <= room ? offset(head, 1) : head)) continue;
    if (size <= room) return size;
    const message = `The next item has ${size} bytes, and the array given to fetchInto() has ${room}. It is still in ${channel.title}: pass a longer array, or use fetch().`;
    throw annotate(rangeError(message, 'ERR_ITEM_TOO_LARGE'), { byteLength: size });
  }
}

export function fetchIntoWait(channel: Channel<unknown>, target: Numbers | Uint8Array): Wait<number> {
  if (channel.codec === codecs.bytes) {
    if (typedArrayName(target) !== 'Uint8Array') throw wrongTarget('a Uint8Array or a Buffer', target);
    return { ...channel.fetchWait, attempt: () => takeBytes(channel, target as Uint8Array) };
  }
  checkTarget(channel, target);
  checkLength(target);
  const { numbers } = channel;
  const accept = (item: unknown, index: number): number => (target[index] = item as number);
  const attempt = (): number | Pending => {
    const room = checkLength(target); // The array can be resized or detached while an async call waits.
    return numbers === null ? takeBatch(channel, room, accept) : takeRun(channel, numbers, target, room);
  };
  return { ...channel.fetchWait, attempt };
}

export function fetchInto(channel: Channel<unknown>, target: Numbers | Uint8Array): number {
  const { numbers } = channel;
  if (numbers === null) return channel.wait(fetchIntoWait(channel, target), Infinity) as number;
  checkTarget(channel, target);
  const room = checkLength(target);
  checkInterruptOnEntry();
  const count = takeRun(channel, numbers, target, room);
  if (count !== PENDING) return count;
  return block(fetchIntoWait(channel, target), Infinity, backoffForRun(channel, room)) as number;
}
