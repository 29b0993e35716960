/**
 * The run queue of the handlers that only this thread runs: its local handlers, and the handler that it is bound to.
 * The oldest release runs first.
 */
import {
  type AsyncContext,
  BinaryHeap,
  type HeapItem,
  onExplorerReset,
  overdueTurn,
} from '../../base/index.ts';
import { PENDING, selfId, slotOf, type Wait, waitFor } from '../../memory/index.ts';
import { contextOutsideFlows } from '../../sync/index.ts';
import { runInContext } from '../jobs/current-job.ts';
import { Job } from '../jobs/job.ts';
import { delayOf, isWaiting } from '../jobs/runnable.ts';
import { drainDirty, hasDirty, notifyScheduler } from '../state/dirty-set.ts';
import { DirtySet } from '../state/global-layout.ts';
import { type SchedulableIndex, SchedWord } from '../state/layout.ts';
import type { Ref } from '../state/lifetime.ts';
import { schedulables } from '../state/memory.ts';
import { RecordCache } from '../state/record-cache.ts';
import { locked } from '../state/record-lock.ts';
import { oldest, sequenceOf } from '../state/release-queue.ts';
import { runJob } from './run-job.ts';
import type { Call } from './task-cache.ts';

interface Entry extends HeapItem {
  readonly schedulable: SchedulableIndex;
  readonly sequence: number;
}

/**
 * The sequence number of the release that this thread could start now for the handler; or null. The caller holds the
 * lock.
 */
function nextSequence(schedulable: SchedulableIndex): number | null {
  if (!isWaiting(schedulable) || schedulables.get(schedulable, SchedWord.HOME_THREAD) !== selfId())
    return null;
  if (delayOf(schedulable) === null) return sequenceOf(oldest(schedulable));
  notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
  return null;
}

export class LocalRunQueue {
  readonly #dirtySet = DirtySet.LOCAL_QUEUES + slotOf(selfId());
  readonly #queue = new BinaryHeap<Entry>((a, b) => ((a.sequence - b.sequence) | 0) < 0);
  /** Succeeds when `take` may have something new. */
  readonly wait: Wait<true> = {
    attempt: () => hasDirty(this.#dirtySet) || PENDING,
    sets: [],
    exclusive: false,
  };

  readonly #enqueueIfReady = (schedulable: SchedulableIndex): void => {
    const sequence = locked(schedulables, schedulable, () => nextSequence(schedulable));
    if (sequence !== null) this.#queue.add({ schedulable, sequence, heapIndex: 0 });
  };

  /**
   * Starts the next job. An out-of-date entry is dropped, because the change also set the handler's dirty bit again.
   */
  take(): Job | null {
    for (;;) {
      if (hasDirty(this.#dirtySet)) drainDirty(this.#dirtySet, this.#enqueueIfReady);
      const entry = this.#queue.first();
      if (entry === undefined) return null;
      const { schedulable, sequence } = entry;
      this.#queue.remove(entry);
      const job = locked(schedulables, schedulable, () =>
        nextSequence(schedulable) === sequence ? Job.ofHandler(schedulable) : null,
      );
      if (job !== null) return job;
    }
  }
}

/** The functions of this thread's local handlers. Each runs in the async context in which its handler was created. */
const closures = new RecordCache<{ fn: () => unknown; context: AsyncContext }>(schedulables);
let serving = false;
onExplorerReset(() => (serving = false));

export function hasLocalHandlers(): boolean {
  return serving;
}

export function localCall(job: Job): Call | undefined {
  const closure = closures.get(job.index, job.generation);
  if (closure === undefined) return undefined;
  // Entering the creator's async context leaves the job's context, so the job's context is entered again inside it.
  const fn = (): unknown => closure.context.runInCopy(() => runInContext(job, closure.fn));
  return { fn, args: [], awaits: true };
}

/**
 * Runs a local handler's jobs on this thread's event loop. On a bound handler's lane, `serveBound` already runs them.
 */
export function serveLocally(handler: Ref, fn: () => unknown): void {
  closures.set(handler, { fn, context: contextOutsideFlows() });
  if (serving) return;
  serving = true;
  if (!queueIsTaken) void serve(new LocalRunQueue());
}

let queueIsTaken = false;

export function takeLocalRunQueue(): LocalRunQueue {
  queueIsTaken = true;
  return new LocalRunQueue();
}

async function serve(runQueue: LocalRunQueue): Promise<never> {
  for (;;) {
    await waitFor({ ...runQueue.wait, background: true }, undefined, 'Waiting for a fire');
    for (let job; (job = runQueue.take()) !== null;) {
      void runJob(job, localCall(job)!, false);
      await overdueTurn();
    }
  }
}
