/** Following `runAsync` through the code that it calls and awaits. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { AsyncContext } from '../base/index.ts';

/** One holder's holds on one Lock. */
export interface Holds {
  /** A `Flow`. */
  readonly flow: number;
  /** How many of them have been given up for a wait: none, or all. */
  suspended: number;
  /** Whether the lock needed no recovery when they were given up. */
  wasSound: boolean;
  /** The lock's count of dead owners then. */
  deaths: number;
  /** How many of the holder's async calls are waiting. */
  waits: number;
}

/** One `runAsync`, and those that it is inside. */
interface Frame extends Holds {
  readonly key: number;
  readonly outer: Frame | undefined;
}

/** Made on first use, since it slows every promise on the thread. */
let frames: AsyncLocalStorage<Frame | undefined> | undefined;
let lastFlow = 0;

export function holdsFor(flow: number): Holds {
  return { flow, suspended: 0, wasSound: true, deaths: 0, waits: 0 };
}

/** The innermost `runAsync` of that Lock that the calling code came from. It may have ended. */
export function frameOf(key: number): Frame | undefined {
  let frame = frames?.getStore();
  while (frame !== undefined && frame.key !== key) frame = frame.outer;
  return frame;
}

export function newFrame(key: number): Frame {
  return { ...holdsFor((lastFlow = (lastFlow % (2 ** 31 - 1)) + 1)), key, outer: frames?.getStore() };
}

/** The caller's context, for a callback that runs beside the caller, and so must not re-enter the locks of its flow. */
export function contextOutsideFlows(): AsyncContext {
  return frames?.run(undefined, () => new AsyncContext()) ?? new AsyncContext();
}

export function runInFrame<T>(frame: Frame, action: () => T): T {
  return (frames ??= new AsyncLocalStorage()).run(frame, action);
}
