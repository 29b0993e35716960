/**
 * The injector thread. Faults come from a separate thread so that they continue while the caller of `injectFaults()`
 * blocks.
 */
import { on } from 'node:events';
import type { MessagePort } from 'node:worker_threads';
import { after } from '../../base/index.ts';
import { add, cas, load, Mutex, StatusWord, wakeThread } from '../../memory/index.ts';
import { watchWorkers } from '../../pool/index.ts';
import { ThreadRecord, ThreadRecordWord } from '../../threads/index.ts';
import { type TargetsMessage, countAt, type Fault, FAULTS, type Injection, InjectionWord } from './faults.ts';
import { Random } from './random.ts';

/**
 * Each function injects one fault. It returns false, and does nothing, if the target's previous such fault is still
 * pending.
 */
const INJECT: Record<Fault, (target: ThreadRecord) => boolean> = {
  interrupt(target) {
    if (target.isInterrupted()) return false;
    target.interrupt();
    return true;
  },
  timeout({ memory: { status } }) {
    if (!cas(status, StatusWord.EXPIRED, 0, 1)) return false;
    wakeThread(load(status, StatusWord.ID));
    return true;
  },
  kill(target) {
    target.set(ThreadRecordWord.STOP, true);
    return true;
  },
};

function isRunning(target: ThreadRecord): boolean {
  return load(target.memory.status, StatusWord.ID) !== 0 && !target.get(ThreadRecordWord.STOP);
}

/** The state of one injection on this thread. */
interface Targets {
  /** By key, since a pool announces a worker more than once. */
  readonly threads: Map<number, ThreadRecord>;
  /** Each of these stops watching a pool. */
  readonly unwatchers: (() => void)[];
}

/** Injects faults at random times until the injection is stopped, and then calls `onStopped`. */
function injectUntilStopped(injection: Injection, targets: Targets['threads'], onStopped: () => void): void {
  const { words, seed, intervalsMs } = injection;
  const mutex = new Mutex(words, InjectionWord.MUTEX);
  for (const [fault, intervalMs] of intervalsMs) {
    const random = new Random(seed, FAULTS.indexOf(fault));
    const injectOne = (): void => {
      for (const [key, target] of targets) if (target.hasEnded()) targets.delete(key);
      const target: ThreadRecord | undefined = random.pick(
        [...targets.values()].filter((each) => isRunning(each) && !(fault === 'kill' && each.isPlain())),
      );
      mutex.lock(); // FAULT-1
      const stopped = load(words, InjectionWord.STOPPED) === 1;
      if (!stopped && target !== undefined && INJECT[fault](target)) add(words, countAt(fault), 1);
      mutex.unlock();
      if (stopped) onStopped();
      else schedule();
    };
    const schedule = (): unknown => after(2 * intervalMs * random.next(), injectOne);
    schedule();
  }
}

/** The injector thread's task. It runs until the thread is terminated. */
export async function runInjectorThread(port: MessagePort): Promise<void> {
  const running = new Map<number, Targets>();
  for await (const [message] of on(port, 'message')) {
    const { injection, targets, pools }: TargetsMessage = message;
    const known: Targets = running.get(injection.key) ?? { threads: new Map(), unwatchers: [] };
    const { threads, unwatchers } = known;
    if (!running.has(injection.key)) {
      running.set(injection.key, known);
      injectUntilStopped(injection, threads, () => {
        if (running.get(injection.key) === known) running.delete(injection.key);
        for (const unwatch of unwatchers.splice(0)) unwatch();
      });
    }
    for (const thread of targets.map((memory) => new ThreadRecord(memory)))
      threads.set(thread.watchers.key, thread);
    for (const pool of pools) {
      const onWorker = (thread: ThreadRecord): void => {
        if (threads.has(thread.watchers.key)) return;
        pool.port.postMessage(thread.memory); // FAULT-2
        threads.set(thread.watchers.key, thread);
      };
      unwatchers.push(watchWorkers(pool.address, onWorker));
    }
  }
}
