/**
 * Priorities in the OS.
 *
 * An ordinary user can only lower a thread, so the top priority is the main thread's nice value and the rest lie below.
 * Threads of normal priority are left at the top too until something more urgent appears (PRIORITIES_IN_USE), so that a program
 * that uses no priorities is not put behind other processes.
 *
 * Under `'fifo'`, only priorities above the normal one are real-time. Busy real-time threads starve V8's helper threads,
 * and a collection in even the most urgent thread waits for those.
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

const NICEST = 19;

/** Above every schedulable, and under `'fifo'` still below the kernel's interrupt threads at 50. */
export const SCHEDULER_PRIORITY = Priority.MAX + 1;

export function osMode(): OsMode {
  const mode = load(control, ControlWord.OS_MODE);
  return mode === OsMode.OFF || osThread() === 0 ? OsMode.OFF : mode;
}

function output(command: string, ...args: unknown[]): string | null {
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  const { status, stdout } = spawnSync(command, args.map(String), { encoding: 'latin1' });
  return status === 0 ? stdout : null;
}

/** Limits, capabilities, namespaces and cgroups all have a say, so these two find out by trying, in a child. */
export function mayUseFifo(): boolean {
  return osThread() !== 0 && output('chrt', '--fifo', SCHEDULER_PRIORITY, 'true') !== null;
}

export function mayLowerNice(): boolean {
  if (osThread() === 0 || getPriority() === NICEST) return false;
  return parseInt(output('nice', '-n', 1, 'nice', '-n', -1, 'nice') ?? '') === getPriority();
}

function niceOf(priority: number): number {
  const top = getPriority(process.pid);
  if (priority === Priority.NORM && load(control, ControlWord.PRIORITIES_IN_USE) === 0) return top;
  const below = Math.max(Priority.MAX - priority, 0) / (Priority.MAX - Priority.MIN);
  return top + Math.round(below * (NICEST - top));
}

function osPriorityOf(at: number): number {
  return Math.max(
    Priority.NORM + load(control, at + SlotWord.OS_URGENCY),
    load(control, at + SlotWord.INHERITED),
  );
}

/** Whoever finishes last has read the latest words, so the OS ends up agreeing with them. */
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
      if (fifo) output('chrt', '--fifo', '--reset-on-fork', '--pid', priority, tid);
      else if (mayBeFifo && isRealtime(tid)) output('chrt', '--other', '--reset-on-fork', '--pid', 0, tid);
      if (!fifo) setPriority(tid, niceOf(priority));
    } catch {
      // This user may not raise it again, or the thread has just ended.
    }
  }
}

function applyAndSpread(slot: number): void {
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
    const lends = load(control, at + SlotWord.LENDS_TO) === id && load(control, at + SlotWord.WANTS) !== 0;
    if (lends && load(control, at + SlotWord.ID) !== 0)
      highest = Math.max(highest, Priority.NORM + load(control, at + SlotWord.URGENCY));
  }
  return highest;
}

/**
 * Works out a thread's priority afresh from its own and from what is lent to it, and then that of the thread which it
 * lends to. Nothing is counted, so any thread may do this at any time; the last to finish has read the latest words.
 */
export function recomputePriority(id: number): void {
  const at = slotAt(slotOf(id));
  let changed = false;
  for (let settled = false; !settled && id !== 0 && isAlive(id);) {
    const [inherited, before] = [highestLentTo(id), osPriorityOf(at)];
    const urgency = Math.max(load(control, at + SlotWord.OWN_URGENCY), inherited - Priority.NORM);
    const sameLoan = exchange(control, at + SlotWord.INHERITED, inherited) === inherited;
    const sameUrgency = exchange(control, at + SlotWord.URGENCY, urgency) === urgency;
    if (osPriorityOf(at) !== before) applyAndSpread(slotOf(id));
    changed ||= !sameUrgency;
    settled = sameLoan && sameUrgency;
  }
  if (changed && load(control, at + SlotWord.WANTS) !== 0)
    recomputePriority(load(control, at + SlotWord.LENDS_TO));
}

// A dead thread's loan ends, and it may have died at any step of a review.
reapListeners.push(() => {
  for (let slot = load(control, ControlWord.SLOTS_USED) - 1; slot >= 0; slot--) {
    const word = (which: SlotWord): number => load(control, slotAt(slot) + which);
    if (word(SlotWord.INHERITED) !== 0 || word(SlotWord.URGENCY) !== word(SlotWord.OWN_URGENCY))
      recomputePriority(word(SlotWord.ID));
    const applied = word(SlotWord.APPLIED);
    if (applied !== 0 && word(SlotWord.ID) !== 0 && applied !== osPriorityOf(slotAt(slot)))
      applyAndSpread(slot);
  }
});

/** A thread's own priority in the OS; null if the runtime does not set that. */
export function managedPriorityOf(id: number): number | null {
  const at = slotAt(slotOf(id));
  return load(control, at + SlotWord.OS_THREAD) === 0
    ? null
    : Priority.NORM + load(control, at + SlotWord.OS_URGENCY);
}

/** Sets a thread's place in queues and, if the runtime started it, its priority in the OS. */
export function setThreadPriority(id: number, priority: number): void {
  if (id === 0 || !isAlive(id)) return;
  for (const word of [SlotWord.OWN_URGENCY, SlotWord.OS_URGENCY])
    store(control, slotAt(slotOf(id)) + word, priority - Priority.NORM);
  recomputePriority(id);
  applyAndSpread(slotOf(id));
}

/** For a lane, which waits in queues with its handler's priority and runs in the OS with its band's. */
export function setQueuePriority(priority: number): void {
  if (
    exchange(control, slotAt(slotOf(selfId())) + SlotWord.OWN_URGENCY, priority - Priority.NORM) !==
    priority - Priority.NORM
  ) {
    recomputePriority(selfId());
  }
}

/** From now on, `setThreadPriority` reaches the OS for this thread. */
export function manageThisThread(): void {
  if (osMode() !== OsMode.OFF) store(control, slotAt(slotOf(selfId())) + SlotWord.OS_THREAD, osThread());
}
