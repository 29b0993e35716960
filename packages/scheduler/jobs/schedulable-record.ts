/** Creates a schedulable's record, and updates a thread's phase and priority. */
import { add, selfId } from '../../memory/index.ts';
import { Priority, setThreadPriority } from '../../os/index.ts';
import { notifyScheduler } from '../state/dirty-set.ts';
import { DirtySet, GlobalWord } from '../state/global-layout.ts';
import { RecordKind, type SchedulableIndex, SchedWord, ThreadPhase } from '../state/layout.ts';
import { create, type Ref } from '../state/lifetime.ts';
import { globals, schedulables } from '../state/memory.ts';
import { isWatched, priorityOf } from '../state/parameters.ts';
import { locked } from '../state/record-lock.ts';
import { rebase } from './periodic.ts';

export function createSchedulable(kind: RecordKind): Ref<SchedulableIndex> {
  const ref = create(schedulables, kind);
  schedulables.set(ref.index, SchedWord.PRIORITY, Priority.NORM);
  rebase(ref.index);
  return ref;
}

/** Creates a record for the calling thread, which Escapement did not start. */
export function createPlainThread(): Ref<SchedulableIndex> {
  const ref = createSchedulable(RecordKind.PLAIN_THREAD);
  schedulables.set(ref.index, SchedWord.HOME_THREAD, selfId());
  schedulables.store(ref.index, SchedWord.PHASE, ThreadPhase.RUNNING);
  return ref;
}

/** Advances a thread's phase, which never goes back. This takes no lock, since the supervisor calls it. */
export function setPhase(
  schedulable: SchedulableIndex,
  phase: ThreadPhase.REQUESTED | ThreadPhase.STARTING | ThreadPhase.ENDED,
): void {
  const watched = isWatched(schedulable);
  for (let old; (old = schedulables.load(schedulable, SchedWord.PHASE)) < phase;)
    schedulables.cas(schedulable, SchedWord.PHASE, old, phase);
  add(globals, GlobalWord.SEQUENCE, 1); // BUSY-1
  if (watched) notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
}

/** Gives the schedulable's home thread the schedulable's priority. The caller holds no lock. */
export function applyPriority(schedulable: SchedulableIndex): void {
  const read = (): [number, number] => [
    schedulables.get(schedulable, SchedWord.HOME_THREAD),
    priorityOf(schedulable),
  ];
  for (let applied = 0; ;) {
    const [homeThread, priority] = locked(schedulables, schedulable, read);
    if (priority === applied) return;
    setThreadPriority(homeThread, (applied = priority));
  }
}
