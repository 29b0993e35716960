import {
  type AsyncOptions,
  checkAsyncOptions,
  checkDuration,
  type Duration,
  messageOf,
  show,
  typeError,
} from '../base/index.ts';
import { defaultCodec, defineKind, encode, Frame } from '../codec/index.ts';
import { growTo, load, Mutex, type NamedThread, store, WaitSet, type Words } from '../memory/index.ts';
import { ObserverList } from './observer-list.ts';
import { contextOutsideFlows } from './flows.ts';
import { SyncWord } from './layout.ts';
import { SharedState, type Sync } from './sync.ts';

/** Which thread called an `ObservableSync`, and when. */
export interface SyncEvent {
  /** The `RealtimeThread` that made the call. */
  readonly thread: NamedThread;
  /** The time of the call, in milliseconds since 1970, on the clock that all threads share. */
  readonly time: number;
}

/** What `ObservableSync.attach` takes. It must have at least one of the two methods. */
export interface SyncObserver<Argument = unknown> {
  /** Called for each `acquire`, `attempt` and `acquireAsync`. An error that it throws is printed to standard error. */
  onAcquire?(argument: Argument, event: SyncEvent): void;
  /** Called for each `release`. An error that it throws is printed to standard error. */
  onRelease?(argument: Argument, event: SyncEvent): void;
}

/**
 * The argument's memory has two halves. A new argument is written to the half that is not in use, and the low bit of
 * VERSION then selects that half.
 *
 *   half  | format | size | payload |
 */
const HALF_BYTES = 2 ** 16;
const HEADER_BYTES = 8;

type Seed = [words: Words, memory: SharedArrayBuffer, version: number];

/**
 * A Sync that never waits, and notifies observers of each acquire and release. To observe another Sync, combine the two
 * in a `LayeredSync`. Since an ObservableSync never blocks, it ignores interrupts.
 */
export class ObservableSync<Argument = unknown> implements Sync {
  readonly #shared: SharedState<SharedArrayBuffer>;
  readonly #key: number;
  readonly #mutex: Mutex;
  #argument: Argument | undefined;
  /** The VERSION to which `#argument` belongs. */
  #version = 0;
  #sent: boolean;

  /** `argument` is passed to each observer, to say what has been acquired or released. */
  constructor(argument?: Argument) {
    this.#sent = argument instanceof SharedState;
    this.#shared =
      argument instanceof SharedState
        ? argument
        : SharedState.create(new SharedArrayBuffer(0, { maxByteLength: 2 * HALF_BYTES }));
    this.#key = new WaitSet(this.#shared.words, SyncWord.WAITERS).key;
    this.#mutex = new Mutex(this.#shared.words, SyncWord.MUTEX);
    if (!this.#sent) this.#argument = argument;
  }

  /** Notifies the observers, and returns at once. */
  acquire(): void {
    ObserverList.notifyAll(this.#key, this.#shared.words, 'onAcquire');
  }

  /** Notifies the observers, and always returns true. */
  attempt(timeout: Duration = 0): boolean {
    checkDuration(timeout, 'timeout');
    this.acquire();
    return true;
  }

  /** Notifies the observers, unless the signal has aborted. */
  async acquireAsync(options?: AsyncOptions): Promise<void> {
    checkAsyncOptions(options, 'acquireAsync()');
    this.acquire();
  }

  /** Notifies the observers, whether or not an acquire came before. */
  release(): void {
    ObserverList.notifyAll(this.#key, this.#shared.words, 'onRelease');
  }

  /**
   * Adds an observer, unless it is already attached. The observer is notified of this thread's calls synchronously, and
   * of other threads' calls through this thread's event loop. Observers are called in the order in which they were
   * attached.
   */
  attach(observer: SyncObserver<Argument>): void {
    const methods = [observer?.onAcquire, observer?.onRelease].filter((method) => method !== undefined);
    if (methods.length === 0 || methods.some((method) => typeof method !== 'function')) {
      throw typeError(
        `An observer must have the methods onAcquire and onRelease, or one of them: ${show(observer)}.`,
      );
    }
    const list =
      ObserverList.of(this.#key) ??
      new ObserverList(this.#key, this.#shared.words, () => this.getNotificationArgument());
    if (!list.observers.has(observer)) list.observers.set(observer, contextOutsideFlows());
  }

  /** Removes an observer, after delivering the pending notifications from other threads. */
  detach(observer: SyncObserver<Argument>): void {
    const list = ObserverList.of(this.#key);
    if (!list?.observers.has(observer)) return;
    list.deliverPending();
    if (list.observers.delete(observer) && list.observers.size === 0) list.close();
  }

  /** The observers that this thread has attached, as they are now. */
  observers(): IterableIterator<SyncObserver<Argument>> {
    return [...(ObserverList.of(this.#key)?.observers.keys() ?? [])].values();
  }

  #withMutex<T>(action: () => T): T {
    this.#mutex.lock();
    try {
      return action();
    } finally {
      this.#mutex.unlock();
    }
  }

  #half(version: number): Buffer {
    growTo(this.#shared.extra, 2 * HALF_BYTES);
    return Buffer.from(this.#shared.extra, (version & 1) * HALF_BYTES, HALF_BYTES);
  }

  /**
   * Returns a function that decodes the latest argument. The caller holds the mutex, and calls the function after
   * unlocking, because decoding may run a user's code.
   */
  #readLatest(): () => Argument {
    const version = load(this.#shared.words, SyncWord.VERSION);
    if (version === this.#version) return () => this.#argument as Argument;
    const [half, frame] = [this.#half(version), new Frame(0)];
    const size = half.readInt32LE(4);
    frame.receive(half.readInt32LE(0), size).set(half.subarray(HEADER_BYTES, HEADER_BYTES + size));
    return () => ((this.#version = version), (this.#argument = (defaultCodec.read(frame) as [Argument])[0]));
  }

  /** The argument that observers are passed. If another thread set the argument, this is a copy. */
  getNotificationArgument(): Argument {
    const current = load(this.#shared.words, SyncWord.VERSION) === this.#version;
    return current ? (this.#argument as Argument) : this.#withMutex(() => this.#readLatest())();
  }

  /**
   * Sets the argument for every thread, and returns the previous argument. Once this object has been sent to another
   * thread, the argument must be data of at most 64 KiB.
   */
  setNotificationArgument(argument: Argument): Argument {
    const frame = this.#sent ? encodeArgument(argument) : null;
    const [decodePrevious, version] = this.#withMutex(() => {
      const next = [
        this.#readLatest(),
        load(this.#shared.words, SyncWord.VERSION) + (frame === null ? 0 : 1),
      ] as const;
      if (frame === null) return next;
      const half = this.#half(next[1]);
      half.writeInt32LE(frame.format, 0);
      half.writeInt32LE(frame.size, 4);
      half.set(frame.payload().subarray(0, frame.size), HEADER_BYTES);
      store(this.#shared.words, SyncWord.VERSION, next[1]); // Takes effect here.
      return next;
    });
    const previous = decodePrevious();
    [this.#argument, this.#version] = [argument, version];
    return previous;
  }

  static {
    defineKind<ObservableSync, Seed>({
      name: 'ObservableSync',
      base: ObservableSync,
      live: true,
      pack: (sync) => ((sync.#sent = true), [sync.#shared.words, sync.#shared.extra, sync.#version]),
      create([words, memory, version], subclass) {
        const sync: ObservableSync = Reflect.construct(
          ObservableSync,
          [new SharedState(words, memory)],
          subclass ?? ObservableSync,
        );
        sync.#version = version;
        return sync;
      },
      contents: (sync) => sync.#argument,
      fill: (sync, argument) => void (sync.#argument = argument),
    });
  }
}

function encodeArgument(argument: unknown): Frame {
  const frame = new Frame();
  try {
    encode(defaultCodec, [argument], frame, HALF_BYTES - HEADER_BYTES, 'a notification argument');
    return frame;
  } catch (cause) {
    const message = `An ObservableSync that other threads have can be given only up to 64 KiB of data as its argument: ${messageOf(cause)}`;
    throw Object.assign(typeError(message, 'ERR_NOT_CARRIABLE'), { cause });
  }
}
