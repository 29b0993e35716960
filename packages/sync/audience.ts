/**
 * This thread's observers of one ObservableSync. While it has any, it counts in STATE, and other threads then send it their
 * calls as messages.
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

const audiences = new Map<number, Audience>();
/** So that an observer gets the same object for each call of a thread. */
const threads = new Map<number, NamedThread>();
const MAX_THREADS = 2048;
let ownToken: Token<NamedThread> | undefined;

onExplorerReset(() => {
  for (const audience of audiences.values()) audience.close();
  ownToken = undefined;
});

function channelFor(key: number): BroadcastChannel {
  return new BroadcastChannel(`escapement:observers:${runtimeId}:${key}`);
}

/** A thread whose event loop ends would otherwise miss the last calls. */
function hearAll(): void {
  for (const audience of audiences.values()) audience.catchUp();
}

export class Audience {
  /** Each has the context that it was attached in, where it hears the calls of other threads. */
  readonly observers = new Map<Observer, AsyncContext>();
  readonly #key: number;
  readonly #words: Words;
  readonly #argument: () => unknown;
  readonly #inbox: BroadcastChannel;

  static of(key: number): Audience | undefined {
    return audiences.get(key);
  }

  constructor(key: number, words: Words, argument: () => unknown) {
    [this.#key, this.#words, this.#argument] = [key, words, argument];
    this.#inbox = channelFor(key);
    this.#inbox.onmessage = (event) => this.#hear((event as MessageEvent).data);
    this.#inbox.unref();
    if (audiences.size === 0) process.on('beforeExit', hearAll);
    audiences.set(key, this);
    add(words, SyncWord.STATE, 1);
  }

  close(): void {
    add(this.#words, SyncWord.STATE, -1);
    audiences.delete(this.#key);
    if (audiences.size === 0) process.off('beforeExit', hearAll);
    this.#inbox.close();
  }

  catchUp(): void {
    const port = this.#inbox as unknown as MessagePort;
    for (let next; audiences.get(this.#key) === this && (next = receiveMessageOnPort(port)) !== undefined;) {
      this.#hear(next.message);
    }
  }

  #hear({ call, from, thread, time }: Message): void {
    if (from === selfId()) return;
    if (threads.size === MAX_THREADS) threads.delete(threads.keys().next().value!);
    if (!threads.has(from)) threads.set(from, attach(thread));
    const caller = threads.get(from)!;
    for (const [observer, context] of [...this.observers])
      context.runAfresh(() => this.#tell(observer, call, caller, time));
  }

  /** What an observer throws is printed, since the call that it is told of has happened, and a release must not throw. */
  #tell(observer: Observer, call: Call, thread: NamedThread, time: number): void {
    try {
      observer[call]?.(this.#argument(), { thread, time });
    } catch (error) {
      process.stderr.write(`An observer's ${call}() threw:\n${inspect(error)}\n`);
    }
  }

  /** Tells the observers on every thread. */
  static announce(key: number, words: Words, call: Call): void {
    const listening = load(words, SyncWord.STATE);
    if (listening === 0) return;
    const [own, time] = [audiences.get(key), nowMs()];
    if (listening > (own === undefined ? 0 : 1)) {
      // A channel that stayed open would also collect every other thread's messages, which a busy thread never reads.
      const channel = own === undefined ? channelFor(key) : own.#inbox;
      channel.postMessage({
        call,
        from: selfId(),
        thread: (ownToken ??= share(currentThread())),
        time,
      } satisfies Message);
      if (own === undefined) channel.close();
    }
    if (own === undefined) return;
    for (const observer of [...own.observers.keys()]) own.#tell(observer, call, currentThread(), time);
  }
}
