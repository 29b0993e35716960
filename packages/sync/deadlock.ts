/**
 * Deadlock detection. The wait-for graph holds each thread that waits, with no timeout, for a Lock while it holds other
 * Locks. The layout of a record is `WaitWord`.
 *
 * GRAPH-1  A thread's record lists the locks that the thread holds, which cannot change while it waits. So an edge is
 *          never stale while both its threads still wait, and a cycle whose threads all still wait is a deadlock.
 * GRAPH-2  Threads join the graph one at a time, so the thread that closes a cycle is the thread that detects it.
 * GRAPH-3  A thread that has been interrupted no longer counts as waiting, although it may not have woken yet. The
 *          interrupt may have been meant for an earlier wait, so a thread that does go on waiting joins the graph
 *          again.
 */
import { DeadlockError, inherited } from '../base/index.ts';
import {
  allocateWords,
  control,
  ControlWord,
  currentThread,
  isAlive,
  load,
  Mutex,
  MutexWord,
  RecordArray,
  self,
  selfId,
  slotAt,
  slotOf,
  SlotWord,
  StatusWord,
  ThreadTable,
  unpark,
} from '../memory/index.ts';
import { WaitWord } from './layout.ts';

const MAX_HELD = WaitWord.SIZE - WaitWord.HELD;
const MAX_NAME_LENGTH = WaitWord.LOCK_NAME - WaitWord.THREAD_NAME - 1;

const memory = inherited('wait-graph', () => ({
  mutex: allocateWords(MutexWord.SIZE),
  records: new SharedArrayBuffer(0, { maxByteLength: 4 * WaitWord.SIZE * ThreadTable.SLOTS }),
}));

export const waitGraphMemories = [memory.mutex.buffer as SharedArrayBuffer, memory.records];

/** Held while a thread adds its wait to the graph. */
const graphMutex = new Mutex(memory.mutex, 0);
/** A record for each slot of the thread table. */
const waits = new RecordArray(memory.records, WaitWord.SIZE);

function writeName(slot: number, word: WaitWord, name: string): void {
  const length = Math.min(name.length, MAX_NAME_LENGTH);
  waits.set(slot, word, length);
  for (let i = 0; i < length; i++) waits.set(slot, word + 1 + i, name.charCodeAt(i));
}

function readName(slot: number, word: WaitWord): string {
  const units = Array.from({ length: waits.get(slot, word) }, (_, i) => waits.get(slot, word + 1 + i));
  return JSON.stringify(String.fromCharCode(...units));
}

function wasInterrupted(slot: number): boolean {
  return (
    waits.get(slot, WaitWord.INTERRUPTIBLE) === 1 &&
    waits.get(slot, WaitWord.INTERRUPTS) !== load(control, slotAt(slot) + SlotWord.INTERRUPTS)
  );
}

function isWaiting(slot: number): boolean {
  return (
    waits.load(slot, WaitWord.AWAITED_LOCK) !== 0 &&
    isAlive(waits.get(slot, WaitWord.THREAD)) &&
    !wasInterrupted(slot)
  ); // GRAPH-3
}

/** The slot of the waiting thread that holds the Lock, or -1. */
function holderOf(key: number): number {
  for (let slot = load(control, ControlWord.SLOTS_USED) - 1; slot >= 0; slot--) {
    if (!isWaiting(slot)) continue;
    for (let i = waits.get(slot, WaitWord.HELD_COUNT) - 1; i >= 0; i--) {
      if (waits.get(slot, WaitWord.HELD + i) === key) return slot;
    }
  }
  return -1;
}

/** The slots of the cycle that this thread is in, beginning with its own slot, or null. The caller holds `graphMutex`. */
function cycleFrom(ownSlot: number): number[] | null {
  const path = [ownSlot];
  for (;;) {
    const next = holderOf(waits.load(path.at(-1)!, WaitWord.AWAITED_LOCK));
    if (next === ownSlot) return path.every(isWaiting) ? path : null; // GRAPH-1
    if (next < 0 || path.includes(next)) return null;
    path.push(next);
  }
}

function errorFor(cycle: number[]): DeadlockError {
  const steps = cycle.map(
    (slot, i) =>
      `waits for lock ${readName(slot, WaitWord.LOCK_NAME)}, which is held by thread ` +
      readName(cycle[(i + 1) % cycle.length], WaitWord.THREAD_NAME),
  );
  return new DeadlockError(
    `Deadlock: thread ${readName(cycle[0], WaitWord.THREAD_NAME)} ${steps.join(', which ')}. Take locks in the same order everywhere.`,
  );
}

/**
 * Joins the graph, or throws `DeadlockError` if that would close a cycle. If `mayFail` is false, and another thread in
 * the cycle may fail, that thread is made the victim instead.
 */
export function joinGraph(
  key: number,
  name: string,
  held: readonly number[],
  { mayFail, interruptible }: { mayFail: boolean; interruptible: boolean },
): void {
  const [ownSlot, threadName] = [slotOf(selfId()), currentThread().getName()];
  graphMutex.lock();
  try {
    leaveGraph(); // The previous thread to use the slot may have died while it was in the graph.
    const listed = held.slice(-MAX_HELD);
    listed.forEach((each, i) => waits.set(ownSlot, WaitWord.HELD + i, each));
    waits.set(ownSlot, WaitWord.HELD_COUNT, listed.length);
    waits.set(ownSlot, WaitWord.THREAD, selfId());
    waits.set(ownSlot, WaitWord.MAY_FAIL, Number(mayFail));
    waits.store(ownSlot, WaitWord.IS_VICTIM, 0);
    writeName(ownSlot, WaitWord.THREAD_NAME, threadName);
    writeName(ownSlot, WaitWord.LOCK_NAME, name);
    waits.set(ownSlot, WaitWord.INTERRUPTIBLE, Number(interruptible));
    waits.set(ownSlot, WaitWord.INTERRUPTS, load(control, slotAt(ownSlot) + SlotWord.INTERRUPTS));
    if (interruptible && load(self.status, StatusWord.INTERRUPTED) !== 0) return; // This thread will not park.
    waits.store(ownSlot, WaitWord.AWAITED_LOCK, key);
    const cycle = cycleFrom(ownSlot); // GRAPH-2
    if (cycle === null) return;
    const victim = cycle.find((slot) => waits.get(slot, WaitWord.MAY_FAIL) === 1) ?? ownSlot;
    if (victim === ownSlot) {
      leaveGraph();
      throw errorFor(cycle);
    }
    waits.store(victim, WaitWord.IS_VICTIM, 1);
    unpark(victim);
  } finally {
    graphMutex.unlock();
  }
}

/**
 * Whether this thread must leave the graph and join it again. If the thread was made the victim, joining again throws.
 */
export function mustRejoin(): boolean {
  const ownSlot = slotOf(selfId());
  return waits.load(ownSlot, WaitWord.IS_VICTIM) === 1 || wasInterrupted(ownSlot); // GRAPH-3
}

export function leaveGraph(): void {
  waits.store(slotOf(selfId()), WaitWord.AWAITED_LOCK, 0);
}
