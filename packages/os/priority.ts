/**
 * Maps thread priorities to OS priorities, and computes inherited priorities.
 *
 * An unprivileged user can only lower a thread's priority. So the top priority maps to the main thread's nice value,
 * and the others map to higher nice values. Threads of normal priority also stay at the top until the program uses a
 * higher priority (PRIORITIES_IN_USE), so that a program without priorities does not run behind other processes.
 *
 * Under `'fifo'`, only priorities above the normal one are real-time. Busy real-time threads starve V8's helper
 * threads, and a garbage collection in even the most urgent thread waits for the helper threads.
 */
import { getPriority, setPriority } from 'node:os';
import {
  control,
  ControlWord,
  exchange,
  isAlive,
  load,
  reapListeners,
  selfId,
  slotAt,
  slotOf,
  SlotWord,
  store,
} from '../memory/index.ts';
import { isRealtime, osThread } from './proc.ts';

export const enum Priority {
  MIN = 1,
  NORM = 14,
  MAX = 40,
}

export const enum OsMode {
  AUTO,
  FIFO,
  OFF,
}

const MAX_NICE = 19;

/** Higher than any schedulable's priority. Under `'fifo'` it is still below the kernel's interrupt threads, at 50. */
export const SCHEDULER_PRIORITY = Priority.MAX + 1;

export function osMode(): OsMode {
  const mode = load(control, ControlWord.OS_MODE);
  return mode === OsMode.OFF || osThread() === 0 ? OsMode.OFF : mode;
}

function stdoutOf(command: string, ...args: unknown[]): string | null {
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  const { status, stdout } = spawnSync(command, args.map(String), { encoding: 'latin1' });
  return status === 0 ? stdout : null;
}

/**
 * Resource limits, capabilities, namespaces and cgroups all affect what a process may do. So `mayUseFifo` and
 * `mayLowerNice` find out by trying in a child process.
 */
export function mayUseFifo(): boolean {
  return osThread() !== 0 && stdoutOf('chrt', '--fifo', SCHEDULER_PRIORITY, 'true') !== null;
}

export function mayLowerNice(): boolean {
  if (osThread() === 0 || getPriority() === MAX_NICE) return false;
  return parseInt(stdoutOf('nice', '-n', 1, 'nice', '-n', -1, 'nice') ?? '') === getPriority();
}

function niceOf(priority: number): number {
  const top = getPriority(process.pid);
  if (priority === Priority.NORM && load(control, ControlWord.PRIORITIES_IN_USE) === 0) return top;
  const below = Math.max(Priority.MAX - priority, 0) / (Priority.MAX - Priority.MIN);
  return top + Math.round(below * (MAX_NICE - top));
}

function osPriorityOf(at: number): number {
  return Math.max(
    Priority.NORM + load(control, at + SlotWord.OS_URGENCY),
    load(control, at + SlotWord.INHERITED),
  );
}

/**
 * Gives the OS the priority that the slot's words call for, and repeats until the words stop changing. Several threads
 * may do this at once. The last to finish has read the latest words, so the OS ends up agreeing with them.
 */
function apply(slot: number): void {
  const at = slotAt(slot);
  const mayBeFifo = osMode() === OsMode.FIFO;
  for (let applied; ;) {
    const tid = load(control, at + SlotWord.OS_THREAD);
    const priority = osPriorityOf(at);
    const fifo = mayBeFifo && priority > Priority.NORM;
    const wanted = `${fifo} ${fifo ? priority : niceOf(priority)}`;
    if (tid === 0) return;
    if (wanted === applied) return store(control, at + SlotWord.APPLIED, priority);
    applied = wanted;
    try {
      if (fifo) stdoutOf('chrt', '--fifo', '--reset-on-fork', '--pid', priority, tid);
      else if (mayBeFifo && isRealtime(tid)) stdoutOf('chrt', '--other', '--reset-on-fork', '--pid', 0, tid);
      if (!fifo) setPriority(tid, niceOf(priority));
    } catch {
      // This user may not raise the priority again, or the thread has just ended.
    }
  }
}

/** Applies one slot's priority. The first priority above the normal one also sets PRIORITIES_IN_USE and reapplies all slots. */
function applyAndUpdateOthers(slot: number): void {
  if (load(control, slotAt(slot) + SlotWord.OS_THREAD) === 0) return;
  apply(slot);
  const priority = osPriorityOf(slotAt(slot));
  const urgent = priority > Priority.NORM && priority <= Priority.MAX;
  if (!urgent || osMode() !== OsMode.AUTO || exchange(control, ControlWord.PRIORITIES_IN_USE, 1) === 1)
    return;
  for (let other = 0; other < load(control, ControlWord.SLOTS_USED); other++) apply(other);
}

function highestLentTo(id: number): number {
  let highest = 0;
  for (let slot = load(control, ControlWord.SLOTS_USED) - 1; slot >= 0; slot--) {
    const at = slotAt(slot);
    const lends =
      load(control, at + SlotWord.LENDS_TO) === id && load(control, at + SlotWord.AWAITED_LOCK) !== 0;
    if (lends && load(control, at + SlotWord.ID) !== 0)
      highest = Math.max(highest, Priority.NORM + load(control, at + SlotWord.URGENCY));
  }
  return highest;
}

/**
 * Recomputes a thread's priority from its own priority and the priorities lent to it. If the result changes, this also
 * recomputes the priority of the thread that it lends to. No counts are kept, so any thread may call this at any time:
 * the last caller to finish has read the latest words.
 */
export function recomputePriority(id: number): void {
  const at = slotAt(slotOf(id));
  let changed = false;
  for (let settled = false; !settled && id !== 0 && isAlive(id);) {
    const [inherited, before] = [highestLentTo(id), osPriorityOf(at)];
    const urgency = Math.max(load(control, at + SlotWord.OWN_URGENCY), inherited - Priority.NORM);
    const sameLoan = exchange(control, at + SlotWord.INHERITED, inherited) === inherited;
    const sameUrgency = exchange(control, at + SlotWord.URGENCY, urgency) === urgency;
    if (osPriorityOf(at) !== before) applyAndUpdateOthers(slotOf(id));
    changed ||= !sameUrgency;
    settled = sameLoan && sameUrgency;
  }
  if (changed && load(control, at + SlotWord.AWAITED_LOCK) !== 0)
    recomputePriority(load(control, at + SlotWord.LENDS_TO));
}

// A dead thread no longer lends its priority, and it may have died at any step of `recomputePriority`.
reapListeners.push(() => {
  for (let slot = load(control, ControlWord.SLOTS_USED) - 1; slot >= 0; slot--) {
    const word = (which: SlotWord): number => load(control, slotAt(slot) + which);
    if (word(SlotWord.INHERITED) !== 0 || word(SlotWord.URGENCY) !== word(SlotWord.OWN_URGENCY))
      recomputePriority(word(SlotWord.ID));
    const applied = word(SlotWord.APPLIED);
    if (applied !== 0 && word(SlotWord.ID) !== 0 && applied !== osPriorityOf(slotAt(slot)))
      applyAndUpdateOthers(slot);
  }
});

/** A thread's own priority in the OS, without inheritance. Null if the runtime does not set that thread's OS priority. */
export function managedPriorityOf(id: number): number | null {
  const at = slotAt(slotOf(id));
  return load(control, at + SlotWord.OS_THREAD) === 0
    ? null
    : Priority.NORM + load(control, at + SlotWord.OS_URGENCY);
}

/** Sets a thread's priority in wait queues and, if the runtime started the thread, in the OS. */
export function setThreadPriority(id: number, priority: number): void {
  if (id === 0 || !isAlive(id)) return;
  for (const word of [SlotWord.OWN_URGENCY, SlotWord.OS_URGENCY])
    store(control, slotAt(slotOf(id)) + word, priority - Priority.NORM);
  recomputePriority(id);
  applyAndUpdateOthers(slotOf(id));
}

/** Sets this thread's priority in wait queues only. A lane waits at its handler's priority, and runs in the OS at its band's. */
export function setQueuePriority(priority: number): void {
  if (
    exchange(control, slotAt(slotOf(selfId())) + SlotWord.OWN_URGENCY, priority - Priority.NORM) !==
    priority - Priority.NORM
  ) {
    recomputePriority(selfId());
  }
}

/** After this call, `setThreadPriority` also sets this thread's priority in the OS. */
export function manageThisThread(): void {
  if (osMode() !== OsMode.OFF) store(control, slotAt(slotOf(selfId())) + SlotWord.OS_THREAD, osThread());
}
