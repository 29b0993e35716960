/** Lets any thread check whether the service and its workers are running. */
import { add, control, ControlWord, isAlive, load } from '../../memory/index.ts';
import { wakeScheduler } from './dirty-set.ts';
import { GlobalWord } from './global-layout.ts';
import { globals, statusChanged } from './memory.ts';

/** Whether the scheduler worker has been given up, because it died too often. */
export function hasFailed(): boolean {
  return load(globals, GlobalWord.FAILED) === load(globals, GlobalWord.EPOCH) + 1;
}

/** Whether a service was in charge and has died. */
export function isLeaderless(): boolean {
  const leader = load(globals, GlobalWord.LEADER);
  return leader !== 0 && !isAlive(leader);
}

/** A count that changes whenever a record may have stopped being busy without being written, as when a thread dies. */
export function disruptionCount(): number {
  return (load(control, ControlWord.DEATHS) + load(globals, GlobalWord.DISRUPTIONS)) | 0;
}

export function announceDisruption(): void {
  add(globals, GlobalWord.DISRUPTIONS, 1);
  statusChanged.wakeAll();
  wakeScheduler();
}
