/** Creating a schedulable's record, and keeping its thread in step with it. */
import { add, selfId } from '../../memory/index.ts';
import { Priority, setThreadPriority } from '../../os/index.ts';
import { tellScheduler } from '../state/dirty-set.ts';
import { Board, MarkSet } from '../state/global-layout.ts';
import { Kind, SchedWord, Stage } from '../state/layout.ts';
import { create, type Ref } from '../state/lifetime.ts';
import { board, schedulables } from '../state/memory.ts';
import { isWatched, priorityOf } from '../state/parameters.ts';
import { locked } from '../state/record-lock.ts';
import { rebase } from './periodic.ts';

export function createSchedulable(kind: Kind): Ref {
  const ref = create(schedulables, kind);
  schedulables.set(ref.index, SchedWord.PRIORITY, Priority.NORM);
  rebase(ref.index);
  return ref;
}

/** For the calling thread, which Escapement did not start. */
export function createPlainThread(): Ref {
  const ref = createSchedulable(Kind.PLAIN_THREAD);
  schedulables.set(ref.index, SchedWord.SERVER, selfId());
  schedulables.store(ref.index, SchedWord.STAGE, Stage.RUNNING);
  return ref;
}

/** A stage never goes back. This takes no lock, since the supervisor calls it. */
export function setStage(s: number, stage: Stage.REQUESTED | Stage.STARTING | Stage.ENDED): void {
  const watched = isWatched(s);
  for (let old; (old = schedulables.load(s, SchedWord.STAGE)) < stage;)
    schedulables.cas(s, SchedWord.STAGE, old, stage);
  add(board, Board.SEQUENCE, 1); // Y1
  if (watched) tellScheduler(MarkSet.SCHEDULABLES, s);
}

/** Makes the thread that runs all of its jobs agree with its priority. The caller holds no lock. */
export function applyPriority(s: number): void {
  const read = (): [number, number] => [schedulables.get(s, SchedWord.SERVER), priorityOf(s)];
  for (let applied = 0; ;) {
    const [server, priority] = locked(schedulables, s, read);
    if (priority === applied) return;
    setThreadPriority(server, (applied = priority));
  }
}
