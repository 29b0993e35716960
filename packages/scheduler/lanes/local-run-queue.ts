/** The handlers that only this thread runs, oldest release first: its local handlers, or the one that it is bound to. */
import { type AsyncContext, Heap, onRewind, overdueTurn, type Placed } from '../../base/index.ts';
import { PENDING, selfId, slotOf, type Wait, waitFor } from '../../memory/index.ts';
import { contextOutsideFlows } from '../../sync/index.ts';
import { runInContext } from '../jobs/current-job.ts';
import { Job } from '../jobs/job.ts';
import { delayOf, isWaiting } from '../jobs/offer.ts';
import { drain, hasMarks, tellScheduler } from '../state/dirty-set.ts';
import { MarkSet } from '../state/global-layout.ts';
import { SchedWord } from '../state/layout.ts';
import type { Ref } from '../state/lifetime.ts';
import { schedulables } from '../state/memory.ts';
import { Attic } from '../state/record-cache.ts';
import { locked } from '../state/record-lock.ts';
import { oldest, sequenceOf } from '../state/release-queue.ts';
import { runJob } from './run-job.ts';
import type { Call } from './task-cache.ts';

interface Entry extends Placed {
  readonly s: number;
  readonly sequence: number;
}

/** The number of the release that it could start now; or null. The caller holds the lock. */
function nextSequence(s: number): number | null {
  if (!isWaiting(s) || schedulables.get(s, SchedWord.SERVER) !== selfId()) return null;
  if (delayOf(s) === null) return sequenceOf(oldest(s));
  tellScheduler(MarkSet.SCHEDULABLES, s);
  return null;
}

export class Desk {
  readonly #set = MarkSet.DESKS + slotOf(selfId());
  readonly #heap = new Heap<Entry>((a, b) => ((a.sequence - b.sequence) | 0) < 0);
  /** Succeeds when `take` may have something new. */
  readonly wait: Wait<true> = { attempt: () => hasMarks(this.#set) || PENDING, sets: [], inTurn: false };

  readonly #consider = (s: number): void => {
    const sequence = locked(schedulables, s, () => nextSequence(s));
    if (sequence !== null) this.#heap.add({ s, sequence, place: 0 });
  };

  /** An entry that is out of date is dropped: whatever changed has marked the handler again. */
  take(): Job | null {
    for (;;) {
      if (hasMarks(this.#set)) drain(this.#set, this.#consider);
      const entry = this.#heap.first();
      if (entry === undefined) return null;
      const { s, sequence } = entry;
      this.#heap.remove(entry);
      const job = locked(schedulables, s, () => (nextSequence(s) === sequence ? Job.ofHandler(s) : null));
      if (job !== null) return job;
    }
  }
}

/** Each runs in the async context of its maker. */
const closures = new Attic<{ fn: () => unknown; context: AsyncContext }>(schedulables);
let serving = false;
onRewind(() => (serving = false));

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
  if (!deskIsTaken) void serve(new Desk());
}

let deskIsTaken = false;

export function takeDesk(): Desk {
  deskIsTaken = true;
  return new Desk();
}

async function serve(desk: Desk): Promise<never> {
  for (;;) {
    await waitFor({ ...desk.wait, background: true }, undefined, 'Waiting for a fire');
    for (let job; (job = desk.take()) !== null;) {
      void runJob(job, localCall(job)!, false);
      await overdueTurn();
    }
  }
}
