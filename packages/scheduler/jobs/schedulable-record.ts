/** Creating a schedulable's record, and keeping its thread in step with it. */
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

/** For the calling thread, which Escapement did not start. */
export function createPlainThread(): Ref<SchedulableIndex> {
  const ref = createSchedulable(RecordKind.PLAIN_THREAD);
  schedulables.set(ref.index, SchedWord.HOME_THREAD, selfId());
  schedulables.store(ref.index, SchedWord.PHASE, ThreadPhase.RUNNING);
  return ref;
}

/** A stage never goes back. This takes no lock, since the supervisor calls it. */
export function setPhase(
  schedulable: SchedulableIndex,
  stage: ThreadPhase.REQUESTED | ThreadPhase.STARTING | ThreadPhase.ENDED,
): void {
  const watched = isWatched(schedulable);
  for (let old; (old = schedulables.load(schedulable, SchedWord.PHASE)) < stage;)
    schedulables.cas(schedulable, SchedWord.PHASE, old, stage);
  add(globals, GlobalWord.SEQUENCE, 1); // BUSY-1
  if (watched) notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
}

/** Makes the thread that runs all of its jobs agree with its priority. The caller holds no lock. */
export function applyPriority(schedulable: SchedulableIndex): void {
  const read = (): [number, number] => [
    schedulables.get(schedulable, SchedWord.HOME_THREAD),
    priorityOf(schedulable),
  ];
  for (let applied = 0; ;) {
    const [server, priority] = locked(schedulables, schedulable, read);
    if (priority === applied) return;
    setThreadPriority(server, (applied = priority));
  }
}
