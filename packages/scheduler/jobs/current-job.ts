/** Which job the code on this thread belongs to. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { onExplorerReset } from '../../base/index.ts';
import { addParkListener, isAlive, ownerIds, selfId } from '../../memory/index.ts';
import { notifyScheduler } from '../state/dirty-set.ts';
import { DirtySet } from '../state/global-layout.ts';
import { NO_SCHEDULABLE, RecordWord, type SchedulableIndex, SchedWord } from '../state/layout.ts';
import { schedulables } from '../state/memory.ts';
import { isSimulated } from '../state/parameters.ts';
import type { Job } from './job.ts';

export const running: {
  /** The job of a handler that has this thread to itself. */
  handler: Job | null;
  /** The job of the thread. */
  thread: Job | null;
  /** The thread as a schedulable, if it is a RealtimeThread; or 0. */
  self: SchedulableIndex;
} = { handler: null, thread: null, self: NO_SCHEDULABLE };

/** Made on first use, since it slows every promise on the thread. */
let storage: AsyncLocalStorage<Job> | undefined;
onExplorerReset(() => (running.handler = null));

/** For a handler that may share this thread with others while it awaits. */
export function runInContext<T>(job: Job, action: () => T): T {
  return (storage ??= new AsyncLocalStorage()).run(job, action);
}

export function handlerJob(): Job | null {
  const job = storage?.getStore() ?? running.handler;
  return job === null || job.finished ? null : job;
}

export function currentJob(): Job | null {
  return handlerJob() ?? running.thread;
}

/** 0 on a plain thread, outside a handler. */
export function currentSchedulable(): SchedulableIndex {
  return handlerJob()?.index ?? running.self;
}

/** A manual clock does not wait for a job that is blocked for good. */
function setParked(parked: boolean): void {
  const schedulable = currentSchedulable();
  if (schedulable === 0) return;
  schedulables.store(schedulable, SchedWord.PARKED, Number(parked));
  if (parked && isSimulated(schedulable)) notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
}

addParkListener({ asleep: (timed) => setParked(!timed), awake: () => setParked(false) });

/** Set in the actor id of a handler. Below it are the low bits of its generation, and its index. */
const HANDLER = 1 << 30;

export function ownerIdOf(index: number, generation: number): number {
  return HANDLER | ((generation & 0x3ff) << 20) | index;
}

ownerIds.isAlive = (actor) => {
  if ((actor & HANDLER) === 0) return isAlive(actor);
  const index = actor & 0xfffff;
  if (ownerIdOf(index, schedulables.load(index, RecordWord.GENERATION)) === actor) return true;
  // It may have been destroyed in the middle of a run.
  return (
    schedulables.load(index, RecordWord.DESTROYED) === 1 && schedulables.load(index, SchedWord.RUNNER) !== 0
  );
};

/** On a lane, what a handler owns is its own and not the thread's. */
export function useHandlersAsOwners(): void {
  let bound: Job | null | undefined;
  ownerIds.canBeHandlers = true;
  ownerIds.current = () => {
    const job = bound === undefined ? handlerJob() : bound;
    return job === null || job.finished ? selfId() : ownerIdOf(job.index, job.generation);
  };
  ownerIds.bind = (attempt) => {
    const job = handlerJob();
    return () => {
      const outer = bound;
      bound = job;
      try {
        return attempt();
      } finally {
        bound = outer;
      }
    };
  };
}
