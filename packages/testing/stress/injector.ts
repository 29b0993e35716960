import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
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
import { memoryOf, Pool } from '../../pool/index.ts';
import { RealtimeThread, recordOf } from '../../scheduler/index.ts';
import { type RecordMemory, ThreadRecord, ThreadRecordWord } from '../../threads/index.ts';
import {
  type TargetsMessage,
  countAt,
  type Fault,
  type FaultCounts,
  FAULTS,
  type Injection,
  InjectionWord,
} from './faults.ts';
import { type HelperThread, startHelperThread } from './helper-thread.ts';
import { MAX_SEED, randomSeed } from './random.ts';

/** Which faults `injectFaults()` injects, and how often. */
export interface FaultOptions {
  /** The kinds of fault to inject. The default is all three. */
  faults?: readonly Fault[];
  /**
   * From 0 to 2³² − 1. The seed determines the random times and targets, but not what a target is doing when a fault
   * arrives. The default is random.
   */
  seed?: number;
  /** The mean time between two interrupts, and between two timeouts. At least 1 ms; the default is 2. */
  interval?: Duration;
  /** The mean time between two kills. At least 1 ms; the default is 250. */
  killInterval?: Duration;
}

/** What `injectFaults()` returns. Disposing of the injector calls `stop()`. */
export interface FaultInjector extends AsyncDisposable {
  /** The seed that was given, or that was chosen at random. Pass it again to get the same times and targets. */
  readonly seed: number;
  /** Adds a target: a thread, such as the replacement for one that was killed, or a pool's present and future workers. */
  add(thread: RealtimeThread | Pool): void;
  /**
   * Stops the injector: no fault is injected after this call. Injected timeouts that no wait has used yet are
   * withdrawn, and interrupt flags stay as they are. Resolves with the counts once the killed threads have ended. It
   * may be called more than once.
   */
  stop(): Promise<FaultCounts>;
}

/** One injector thread serves all the injectors that this thread creates. */
let injectorThread: HelperThread | undefined;

function checkInterval(interval: Duration, what: string): number {
  const ms = checkDuration(interval, what);
  if (ms >= 1 && ms < Infinity) return ms;
  throw rangeError(`${what} must be finite and at least 1 ms, not ${ms}.`);
}

function checkTarget(thread: RealtimeThread | Pool): ThreadRecord | Pool {
  if (thread instanceof Pool) return thread;
  if (thread instanceof RealtimeThread) return recordOf(thread);
  throw typeError(`Faults are injected into RealtimeThreads and Pools, not into ${show(thread)}.`);
}

class Injector implements FaultInjector {
  readonly seed: number;
  readonly #injection: Injection;
  /** Indexed by key, since several `ThreadRecord` objects can refer to one thread. */
  readonly #targets = new Map<number, ThreadRecord>();
  /** By the key of each pool: the port on which the records of its workers arrive (FAULT-2). */
  readonly #poolPorts = new Map<number, MessagePort>();
  #stopping: Promise<FaultCounts> | null = null;
  #withdrawn = 0;

  constructor(injection: Injection, targets: readonly (ThreadRecord | Pool)[]) {
    this.seed = injection.seed;
    this.#injection = injection;
    this.#addTargets(targets);
  }

  add(thread: RealtimeThread | Pool): void {
    const target = checkTarget(thread);
    if (this.#stopping !== null)
      throw new IllegalStateError('This injector has been stopped. Call injectFaults() for a new one.');
    this.#forgetEnded();
    this.#addTargets([target]);
  }

  #addTargets(added: readonly (ThreadRecord | Pool)[]): void {
    const injection = this.#injection;
    if (injection.intervalsMs.length === 0) return;
    const pools = added.flatMap((each) => (each instanceof Pool ? this.#addPool(each) : []));
    const targets = added
      .filter((each) => each instanceof ThreadRecord)
      .filter(
        (record) => !this.#targets.has(record.watchers.key) && this.#targets.set(record.watchers.key, record),
      )
      .map(({ memory }) => memory);
    if (!injectorThread?.thread.isAlive()) {
      injectorThread = startHelperThread('runInjectorThread', 'fault-injector');
      injectorThread.thread.unref();
    }
    injectorThread.port.postMessage(
      { injection, targets, pools } satisfies TargetsMessage,
      pools.map(({ port }) => port),
    );
  }

  #addPool(pool: Pool): TargetsMessage['pools'] {
    const { memory, settings } = memoryOf(pool);
    if (this.#poolPorts.has(settings.key)) return [];
    const { port1, port2 } = new MessageChannel();
    this.#poolPorts.set(settings.key, port1);
    port1.on('message', (worker) => this.#onWorker(worker)).unref();
    return [{ address: { memory, settings }, port: port2 }];
  }

  #onWorker(memory: RecordMemory): void {
    const worker = new ThreadRecord(memory);
    this.#forgetEnded();
    this.#targets.set(worker.watchers.key, worker);
  }

  #forgetEnded(): void {
    for (const [key, each] of this.#targets) if (each.hasEnded()) this.#forget(key, each);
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
    for (const port of this.#poolPorts.values()) {
      for (let next; (next = receiveMessageOnPort(port)) !== undefined;) this.#onWorker(next.message); // FAULT-2
      port.close();
    }
    const dying = [...this.#targets.values()].filter((target) => target.get(ThreadRecordWord.STOP));
    for (const [key, target] of this.#targets) this.#forget(key, target);
    for (const target of dying) await waitFor(target.endWait(), undefined, 'stop()');
    const [interrupt, timeout, kill] = FAULTS.map((fault) => load(words, countAt(fault)));
    // A withdrawn timeout may have come from another injector, so the difference can be negative.
    return { interrupt, timeout: Math.max(timeout - this.#withdrawn, 0), kill };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop();
  }
}

/**
 * Interrupts, times out and kills `threads` at random, until the injector is stopped. A thread gets faults only while
 * it runs, and may be started after this call. A pool stands for its present and future workers. The main thread and your own workers can be targets too, but are never
 * killed. The faults come from a separate thread, so they continue while the caller blocks. That thread does not keep
 * the process alive.
 */
export function injectFaults(
  threads: readonly (RealtimeThread | Pool)[],
  options?: FaultOptions,
): FaultInjector {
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
