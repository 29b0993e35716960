import { checkOptions, nowMs, OwnerError, show, typeError } from '../base/index.ts';
import { defineKind } from '../codec/index.ts';
import { currentThread } from '../memory/index.ts';

/** The second argument of `new RTEvent()`. */
export interface RTEventOptions {
  /** Where the event came from. It travels with the event, so it must be data, such as a name. */
  source?: unknown;
  /** Milliseconds since 1970. The default is now. */
  timestamp?: number;
  /** The default is the current thread. With `null`, the event has no owner and can be posted again and again. */
  owner?: object | null;
}

/** Sets an event's owner. An event whose owner is null keeps null. */
export let setOwner: (event: RTEvent, owner: object) => void;

/**
 * An item with a source, a timestamp and an owner. The thread that creates an event owns it first, then the buffer,
 * then the thread that fetches it. Only the owner can post an event, which catches a producer that reuses an event it
 * has sent.
 */
export class RTEvent<T = unknown> {
  /** The event's payload, which is copied when the event is posted. */
  data: T;
  #source: unknown;
  #timestamp: number;
  #owner: object | null;

  /** By default the timestamp is the current time, and the calling thread is the owner. */
  constructor(data?: T, options?: RTEventOptions) {
    const {
      source = null,
      timestamp = nowMs(),
      owner = currentThread(),
    } = checkOptions(options, ['source', 'timestamp', 'owner'], 'RTEvent');
    if (!Number.isFinite(timestamp)) {
      throw typeError(`timestamp must be a number of milliseconds since 1970, not ${show(timestamp)}.`);
    }
    if (typeof owner !== 'object') throw typeError(`owner must be a thread or null, not ${show(owner)}.`);
    this.data = data as T;
    this.#source = source;
    this.#timestamp = timestamp;
    this.#owner = owner;
  }

  /** The `source` option, or null. After a fetch it is a copy. */
  getSource(): unknown {
    return this.#source;
  }

  /** The timestamp: milliseconds since 1970, with a fraction, on a clock that all threads share. */
  getMillis(): number {
    return this.#timestamp;
  }

  /** The owner: a RealtimeThread, the buffer that the event was posted to, or null. */
  getOwner(): object | null {
    return this.#owner;
  }

  static {
    setOwner = (event, owner) => {
      if (event.#owner !== null) event.#owner = owner;
    };
    defineKind<RTEvent, [timestamp: number, owned: boolean]>({
      name: 'RTEvent',
      base: RTEvent,
      live: false,
      pack: (event) => [event.#timestamp, event.#owner !== null],
      create: ([timestamp, owned], subclass) =>
        Reflect.construct(
          RTEvent,
          [undefined, { timestamp, owner: owned ? undefined : null }],
          subclass ?? RTEvent,
        ),
      contents: (event) => event.#source,
      fill: (event, source) => void (event.#source = source),
    });
  }
}

export function checkOwner(event: RTEvent): void {
  const owner = event.getOwner();
  if (owner === null || owner === currentThread()) return;
  throw new OwnerError(
    'This thread does not own the event; perhaps it has been posted already. Make a new event, or create it with ' +
      '{ owner: null } to send it more than once.',
  );
}

/** Gives an event back to this thread, after a post that was refused. */
export function restoreOwner(event: RTEvent): void {
  setOwner(event, currentThread());
}
