import {
  checkArray,
  checkChoice,
  checkDuration,
  checkInteger,
  checkOptions,
  type Duration,
  IllegalStateError,
  rangeError,
  show,
  typeError,
} from '../../base/index.ts';
import {
  allocateWords,
  exchange,
  load,
  Mutex,
  StatusWord,
  store,
  uniqueKey,
  waitFor,
} from '../../memory/index.ts';
import { RealtimeThread, recordOf } from '../../scheduler/index.ts';
import { type ThreadRecord, ThreadRecordWord } from '../../threads/index.ts';
import {
  type Assignment,
  countAt,
  type Fault,
  type FaultCounts,
  FAULTS,
  type Injection,
  InjectionWord,
} from './faults.ts';
import { type Helper, startHelper } from './helper.ts';
import { MAX_SEED, randomSeed } from './random.ts';

/** Which faults `injectFaults()` injects, and how often. */
export interface FaultOptions {
  /** The default is all three. */
  faults?: readonly Fault[];
  /** From 0 to 2³² − 1. It fixes the draws of times and targets, but not what a target is doing then. The default is random. */
  seed?: number;
  /** The mean time between two interrupts, and between two timeouts. At least 1 ms; the default is 2. */
  interval?: Duration;
  /** The mean time between two kills. At least 1 ms; the default is 250. */
  killInterval?: Duration;
}

/** What `injectFaults` returns. Disposing of it stops it. */
export interface FaultInjector extends AsyncDisposable {
  /** The one that was given or drawn. Pass it again for the same draws. */
  readonly seed: number;
  /** Makes another thread a target, such as the replacement for one that was killed. */
  add(thread: RealtimeThread): void;
  /**
   * No fault is injected once this has been called. It withdraws timeouts that no wait has taken, and leaves interrupt flags
   * as they are. It resolves with the counts when the threads that were killed have ended, and may be called again.
   */
  stop(): Promise<FaultCounts>;
}

/** One serves all of this thread's injectors. */
let striker: Helper | undefined;

function checkInterval(interval: Duration, what: string): number {
  const ms = checkDuration(interval, what);
  if (ms >= 1 && ms < Infinity) return ms;
  throw rangeError(`${what} must be finite and at least 1 ms, not ${ms}.`);
}

function checkTarget(thread: RealtimeThread): ThreadRecord {
  if (thread instanceof RealtimeThread) return recordOf(thread);
  throw typeError(`Faults are injected into RealtimeThreads, not into ${show(thread)}.`);
}

class Injector implements FaultInjector {
  readonly seed: number;
  readonly #injection: Injection;
  /** By key, since one thread can have several objects. */
  readonly #targets = new Map<number, ThreadRecord>();
  #stopping: Promise<FaultCounts> | null = null;
  #withdrawn = 0;

  constructor(injection: Injection, targets: readonly ThreadRecord[]) {
    this.seed = injection.seed;
    this.#injection = injection;
    this.#assign(targets);
  }

  add(thread: RealtimeThread): void {
    const target = checkTarget(thread);
    if (this.#stopping !== null)
      throw new IllegalStateError('This injector has been stopped. Call injectFaults() for a new one.');
    for (const [key, each] of this.#targets) if (each.hasEnded()) this.#forget(key, each);
    this.#assign([target]);
  }

  #assign(records: readonly ThreadRecord[]): void {
    const injection = this.#injection;
    if (injection.intervalsMs.length === 0) return;
    const targets = records
      .filter(
        (record) => !this.#targets.has(record.watchers.key) && this.#targets.set(record.watchers.key, record),
      )
      .map(({ memory }) => memory);
    if (!striker?.thread.isAlive()) {
      striker = startHelper('runStriker', 'fault-injector');
      striker.thread.unref();
    }
    striker.port.postMessage({ injection, targets } satisfies Assignment);
  }

  #forget(key: number, { memory }: ThreadRecord): void {
    if (this.#injection.intervalsMs.some(([fault]) => fault === 'timeout'))
      this.#withdrawn += exchange(memory.status, StatusWord.EXPIRED, 0);
    this.#targets.delete(key);
  }

  stop(): Promise<FaultCounts> {
    return (this.#stopping ??= this.#stop());
  }

  async #stop(): Promise<FaultCounts> {
    const { words } = this.#injection;
    const mutex = new Mutex(words, InjectionWord.MUTEX);
    mutex.lock(); // FAULT-1
    store(words, InjectionWord.STOPPED, 1);
    mutex.unlock();
    const dying = [...this.#targets.values()].filter((target) => target.get(ThreadRecordWord.STOP));
    for (const [key, target] of this.#targets) this.#forget(key, target);
    for (const target of dying) await waitFor(target.endWait(), undefined, 'stop()');
    const [interrupt, timeout, kill] = FAULTS.map((fault) => load(words, countAt(fault)));
    // What was withdrawn may have been another injector's.
    return { interrupt, timeout: Math.max(timeout - this.#withdrawn, 0), kill };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop();
  }
}

/**
 * Interrupts, times out and kills `threads` at random, until it is stopped. A thread is a target while it runs, so it may be
 * started later. The main thread and your own workers can be targets too, but are never killed. The faults come from a thread of
 * their own: they go on while the caller blocks, and do not keep the process alive.
 */
export function injectFaults(threads: readonly RealtimeThread[], options?: FaultOptions): FaultInjector {
  const targets = Array.from(checkArray(threads, 'The first argument of injectFaults()'), checkTarget);
  const {
    faults = FAULTS,
    seed = randomSeed(),
    interval = 2,
    killInterval = 250,
  } = checkOptions(options, ['faults', 'seed', 'interval', 'killInterval'], 'injectFaults()');
  for (const fault of checkArray(faults, 'faults')) checkChoice(fault, FAULTS, 'A fault');
  checkInteger(seed, 'seed', 0, MAX_SEED);
  const [intervalMs, killIntervalMs] = [
    checkInterval(interval, 'interval'),
    checkInterval(killInterval, 'killInterval'),
  ];
  const intervalsMs = [...new Set(faults)].map(
    (fault) => [fault, fault === 'kill' ? killIntervalMs : intervalMs] as const,
  );
  return new Injector(
    { key: uniqueKey(), words: allocateWords(InjectionWord.SIZE), seed, intervalsMs },
    targets,
  );
}
