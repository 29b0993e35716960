import { type AsyncOptions, checkArray, type Duration, rangeError } from '../base/index.ts';
import {
  type Blocker,
  enterTimed,
  PENDING,
  type Pending,
  type Wait,
  waitBlocking,
  waitFor,
} from '../memory/index.ts';
import { channelOf, type RTEventBuffer } from './buffer.ts';
import { type Channel, DRAINED } from './channel.ts';
import { Monitor } from './monitor.ts';
import { RingWord } from './ring/layout.ts';
import type { Ring } from './ring/ring.ts';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- A buffer is invariant in its item type.
export type AnyBuffer = RTEventBuffer<any>;

/** An item, and the buffer that it came from. */
export type Selected<B> =
  B extends RTEventBuffer<infer T>
    ? {
        /** The same object that was passed to `select`, so `===` identifies it. */
        buffer: B;
        /** The item, which has been removed from the buffer. */
        item: T;
      }
    : never;

let selections = 0;

/**
 * The blocker of a `select`. It lists the buffers' names only if the call has to wait. It then drops its references to
 * the channels, because a blocker may be kept after the call.
 */
class SelectBlocker implements Blocker {
  declare private members: readonly (Channel<unknown> | string)[];

  constructor(channels: readonly Channel<unknown>[]) {
    this.members = channels;
  }

  get kind(): 'select' {
    return 'select';
  }

  get key(): number {
    return 0;
  }

  get names(): string[] {
    return (this.members = this.members.map((member) =>
      typeof member === 'string' ? member : member.label,
    ));
  }
}

/**
 * Whether all the rings were empty, and at least one was open, at one instant: between the pass that reads the heads
 * and the pass that reads the tails.
 */
function wereAllEmpty(rings: readonly Ring[]): boolean {
  const heads = rings.map((ring) => ring.head());
  return rings.every((ring, i) => ring.tail() === heads[i]) && rings.some((ring) => !ring.isClosed());
}

/**
 * `mayGiveUp` says that the call can time out. Its attempt then returns PENDING only if it sees all the buffers empty
 * at one instant. One pass is not enough, because an item may arrive in one buffer as another buffer's item leaves.
 */
function selectWait<B extends AnyBuffer>(
  buffers: readonly B[],
  what: string,
  mayGiveUp: boolean,
): [Wait<Selected<B>>, Monitor | null] {
  if (checkArray(buffers, `The first argument of ${what}`).length === 0) {
    throw rangeError(`${what} needs at least one buffer.`);
  }
  const choices = buffers.map((buffer) => ({ buffer, channel: channelOf(buffer, what) }));
  for (const { channel } of choices) channel.use(RingWord.CONSUMER);
  const takeAny = (): Selected<B> | Pending => {
    let open = false;
    choices.sort((a, b) => a.channel.lastSelected - b.channel.lastSelected);
    for (const { buffer, channel } of choices) {
      const item = channel.take();
      if (item === PENDING) open = true;
      if (item === PENDING || item === DRAINED) continue;
      channel.lastSelected = ++selections;
      return { buffer, item } as Selected<B>;
    }
    if (open) return PENDING;
    const { channel } = choices.find((choice) => choice.channel.ring.reason.hasFailed()) ?? choices[0];
    throw channel.closedError('select from');
  };
  const channels = choices.map(({ channel }) => channel);
  const takeUnlessAllEmpty = (): Selected<B> | Pending => {
    for (;;) {
      const selected = takeAny();
      if (selected !== PENDING || wereAllEmpty(channels.map(({ ring }) => ring))) return selected;
    }
  };
  const attempt = mayGiveUp && channels.length > 1 ? takeUnlessAllEmpty : takeAny;
  const monitor = channels.some(({ lock }) => lock !== null) ? new Monitor(channels) : null;
  const sets = channels.map(({ ring }) => ring.items);
  return [{ attempt, sets, exclusive: false, blocker: new SelectBlocker(channels) }, monitor];
}

/**
 * Takes one item from one of the buffers. If several have items, it picks the buffer that was least recently chosen.
 * Blocks while all are empty, and returns null on timeout. Throws `BufferClosedError` once all are closed and drained,
 * and `RTInterrupted` if the thread is interrupted.
 */
export function select<B extends AnyBuffer>(buffers: readonly B[]): Selected<B>;
export function select<B extends AnyBuffer>(buffers: readonly B[], timeout?: Duration): Selected<B> | null;
export function select<B extends AnyBuffer>(
  buffers: readonly B[],
  timeout: Duration = Infinity,
): Selected<B> | null {
  const [wait, monitor] = selectWait(buffers, 'select()', timeout !== Infinity);
  const selected = monitor === null ? waitBlocking(wait, timeout) : monitor.wait(wait, enterTimed(timeout));
  return selected === PENDING ? null : selected;
}

/** Like `select`, but leaves the event loop free. A call that rejects has taken nothing. */
export async function selectAsync<B extends AnyBuffer>(
  buffers: readonly B[],
  options?: AsyncOptions,
): Promise<Selected<B>> {
  const what = 'selectAsync()';
  const [wait, monitor] = selectWait(buffers, what, options?.timeout !== undefined);
  return monitor === null ? waitFor(wait, options, what) : monitor.waitAsync(wait, options, what);
}
