/** The handlers that only this thread runs, oldest release first: its local handlers, or the one that it is bound to. */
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
import { delayOf, isWaiting } from '../jobs/offer.ts';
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

/** The number of the release that it could start now; or null. The caller holds the lock. */
function nextSequence(schedulable: SchedulableIndex): number | null {
  if (!isWaiting(schedulable) || schedulables.get(schedulable, SchedWord.HOME_THREAD) !== selfId())
    return null;
  if (delayOf(schedulable) === null) return sequenceOf(oldest(schedulable));
  notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
  return null;
}

export class LocalRunQueue {
  readonly #set = DirtySet.LOCAL_QUEUES + slotOf(selfId());
  readonly #heap = new BinaryHeap<Entry>((a, b) => ((a.sequence - b.sequence) | 0) < 0);
  /** Succeeds when `take` may have something new. */
  readonly wait: Wait<true> = { attempt: () => hasDirty(this.#set) || PENDING, sets: [], exclusive: false };

  readonly #consider = (schedulable: SchedulableIndex): void => {
    const sequence = locked(schedulables, schedulable, () => nextSequence(schedulable));
    if (sequence !== null) this.#heap.add({ schedulable, sequence, heapIndex: 0 });
  };

  /** An entry that is out of date is dropped: whatever changed has marked the handler again. */
  take(): Job | null {
    for (;;) {
      if (hasDirty(this.#set)) drainDirty(this.#set, this.#consider);
      const entry = this.#heap.first();
      if (entry === undefined) return null;
      const { schedulable, sequence } = entry;
      this.#heap.remove(entry);
      const job = locked(schedulables, schedulable, () =>
        nextSequence(schedulable) === sequence ? Job.ofHandler(schedulable) : null,
      );
      if (job !== null) return job;
    }
  }
}

/** Each runs in the async context of its maker. */
const closures = new RecordCache<{ fn: () => unknown; context: AsyncContext }>(schedulables);
let serving = false;
onExplorerReset(() => (serving = false));

export function hasLocalHandlers(): boolean {
  return serving;
}

export function localCall(job: Job): Call | undefined {
  const closure = closures.get(job.index, job.generation);
  if (closure === undefined) return undefined;
  // Entering the maker's context leaves the job's behind.
  const fn = (): unknown => closure.context.runAfresh(() => runInContext(job, closure.fn));
  return { fn, args: [], awaits: true };
}

/** Runs a local handler's jobs on this thread's event loop. A bound handler's thread has a loop for them already. */
export function serveLocally(handler: Ref, fn: () => unknown): void {
  closures.set(handler, { fn, context: contextOutsideFlows() });
  if (serving) return;
  serving = true;
  if (!deskIsTaken) void serve(new LocalRunQueue());
}

let deskIsTaken = false;

export function takeLocalRunQueue(): LocalRunQueue {
  deskIsTaken = true;
  return new LocalRunQueue();
}

async function serve(desk: LocalRunQueue): Promise<never> {
  for (;;) {
    await waitFor({ ...desk.wait, background: true }, undefined, 'Waiting for a fire');
    for (let job; (job = desk.take()) !== null;) {
      void runJob(job, localCall(job)!, false);
      await overdueTurn();
    }
  }
}
