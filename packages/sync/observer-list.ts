/**
 * This thread's observers of one ObservableSync. While a thread has any observers, it is counted in STATE, and other
 * threads send it their acquires and releases as messages.
 */
import { inspect } from 'node:util';
import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { type AsyncContext, nowMs, onExplorerReset, runtimeId } from '../base/index.ts';
import { attach, share, type Token } from '../codec/index.ts';
import { add, currentThread, load, type NamedThread, selfId, type Words } from '../memory/index.ts';
import { SyncWord } from './layout.ts';

export type Call = 'onAcquire' | 'onRelease';

export interface Observer {
  onAcquire?(argument: unknown, event: { thread: NamedThread; time: number }): void;
  onRelease?(argument: unknown, event: { thread: NamedThread; time: number }): void;
}

interface Message {
  readonly call: Call;
  readonly from: number;
  readonly thread: Token<NamedThread>;
  readonly time: number;
}

const observerLists = new Map<number, ObserverList>();
/** Caches the calling threads, so that an observer gets the same object for every call from one thread. */
const threads = new Map<number, NamedThread>();
const MAX_CACHED_THREADS = 2048;
let ownToken: Token<NamedThread> | undefined;

onExplorerReset(() => {
  for (const list of observerLists.values()) list.close();
  ownToken = undefined;
});

function channelFor(key: number): BroadcastChannel {
  return new BroadcastChannel(`escapement:observers:${runtimeId}:${key}`);
}

/** Runs on 'beforeExit', because a thread whose event loop ends would otherwise miss the last calls. */
function deliverAllPending(): void {
  for (const list of observerLists.values()) list.deliverPending();
}

export class ObserverList {
  /**
   * Maps each observer to the async context in which it was attached. Calls from other threads are delivered in that
   * context.
   */
  readonly observers = new Map<Observer, AsyncContext>();
  readonly #key: number;
  readonly #words: Words;
  readonly #argument: () => unknown;
  readonly #channel: BroadcastChannel;

  static of(key: number): ObserverList | undefined {
    return observerLists.get(key);
  }

  constructor(key: number, words: Words, argument: () => unknown) {
    [this.#key, this.#words, this.#argument] = [key, words, argument];
    this.#channel = channelFor(key);
    this.#channel.onmessage = (event) => this.#deliver((event as MessageEvent).data);
    this.#channel.unref();
    if (observerLists.size === 0) process.on('beforeExit', deliverAllPending);
    observerLists.set(key, this);
    add(words, SyncWord.STATE, 1);
  }

  close(): void {
    add(this.#words, SyncWord.STATE, -1);
    observerLists.delete(this.#key);
    if (observerLists.size === 0) process.off('beforeExit', deliverAllPending);
    this.#channel.close();
  }

  deliverPending(): void {
    const port = this.#channel as unknown as MessagePort;
    for (
      let next;
      observerLists.get(this.#key) === this && (next = receiveMessageOnPort(port)) !== undefined;
    ) {
      this.#deliver(next.message);
    }
  }

  #deliver({ call, from, thread, time }: Message): void {
    if (from === selfId()) return;
    if (threads.size === MAX_CACHED_THREADS) threads.delete(threads.keys().next().value!);
    if (!threads.has(from)) threads.set(from, attach(thread));
    const caller = threads.get(from)!;
    for (const [observer, context] of [...this.observers])
      context.runInCopy(() => this.#notify(observer, call, caller, time));
  }

  /** Prints what an observer throws, because the observed call has already happened, and a release must not throw. */
  #notify(observer: Observer, call: Call, thread: NamedThread, time: number): void {
    try {
      observer[call]?.(this.#argument(), { thread, time });
    } catch (error) {
      process.stderr.write(`An observer's ${call}() threw:\n${inspect(error)}\n`);
    }
  }

  /** Notifies the observers on every thread. */
  static notifyAll(key: number, words: Words, call: Call): void {
    const observingThreads = load(words, SyncWord.STATE);
    if (observingThreads === 0) return;
    const [own, time] = [observerLists.get(key), nowMs()];
    if (observingThreads > (own === undefined ? 0 : 1)) {
      // A channel that stayed open would also collect every other thread's messages, which a busy thread never reads.
      const channel = own === undefined ? channelFor(key) : own.#channel;
      channel.postMessage({
        call,
        from: selfId(),
        thread: (ownToken ??= share(currentThread())),
        time,
      } satisfies Message);
      if (own === undefined) channel.close();
    }
    if (own === undefined) return;
    for (const observer of [...own.observers.keys()]) own.#notify(observer, call, currentThread(), time);
  }
}
