/** Tracks which job the code that is running on this thread belongs to. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { onExplorerReset } from '../../base/index.ts';
import { addParkListener, isAlive, ownerIds, selfId } from '../../memory/index.ts';
import { interruptSignal } from '../../threads/index.ts';
import { notifyScheduler } from '../state/dirty-set.ts';
import { DirtySet } from '../state/global-layout.ts';
import { NO_SCHEDULABLE, RecordWord, type SchedulableIndex, SchedWord } from '../state/layout.ts';
import { schedulables } from '../state/memory.ts';
import { isSimulated } from '../state/parameters.ts';
import type { Job } from './job.ts';

export const running: {
  /** The job of a handler that is not sharing this thread with other handlers. */
  handler: Job | null;
  /** The thread's own job. */
  thread: Job | null;
  /** The thread as a schedulable, if it is a RealtimeThread; or 0. */
  self: SchedulableIndex;
} = { handler: null, thread: null, self: NO_SCHEDULABLE };

/** Created on first use, since an AsyncLocalStorage slows every promise on the thread. */
let storage: AsyncLocalStorage<Job> | undefined;
onExplorerReset(() => (running.handler = null));

/**
 * Runs `action` in an async context that identifies `job`. For a handler that may share this thread while it awaits.
 */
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

/** Not a field of `Job`, since few jobs ask for a signal. */
const signals = new WeakMap<Job, AbortSignal>();

/** The running handler job's signal, so that the listeners of finished jobs neither pile up nor hear of an interrupt. */
export function jobSignal(): AbortSignal | undefined {
  const job = handlerJob();
  if (job === null) return undefined;
  const signal = signals.get(job) ?? interruptSignal(() => job.finished);
  signals.set(job, signal);
  return signal;
}

/** 0 on a plain thread, outside a handler. */
export function currentSchedulable(): SchedulableIndex {
  return handlerJob()?.index ?? running.self;
}

/** Records whether the job is parked with no timeout. A manual clock does not wait for such a job. */
function setParked(parked: boolean): void {
  const schedulable = currentSchedulable();
  if (schedulable === 0) return;
  schedulables.store(schedulable, SchedWord.PARKED, Number(parked));
  if (parked && isSimulated(schedulable)) notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
}

addParkListener({ asleep: (timed) => setParked(!timed), awake: () => setParked(false) });

/** This bit is set in a handler's owner id. Below it are the low 10 bits of the generation, and 20 bits of index. */
const HANDLER_BIT = 1 << 30;

export function ownerIdOf(index: number, generation: number): number {
  return HANDLER_BIT | ((generation & 0x3ff) << 20) | index;
}

ownerIds.isAlive = (ownerId) => {
  if ((ownerId & HANDLER_BIT) === 0) return isAlive(ownerId);
  const index = ownerId & 0xfffff;
  if (ownerIdOf(index, schedulables.load(index, RecordWord.GENERATION)) === ownerId) return true;
  // A handler that is destroyed during a job has a new generation, but stays alive as an owner until the job ends.
  return (
    schedulables.load(index, RecordWord.DESTROYED) === 1 && schedulables.load(index, SchedWord.RUNNER) !== 0
  );
};

/** For lanes: makes the running handler, and not the thread, the owner of the locks that it takes. */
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
