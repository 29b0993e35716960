/**
 * The graph of threads that wait, with no timeout, for a Lock while they hold others. Its records are `WaitWord`s.
 *
 * GRAPH-1  A thread's record lists what it holds, which cannot change while it waits. So an edge is never out of date while both
 *          its threads still wait, and a cycle whose threads all still wait is a deadlock.
 * GRAPH-2  Threads join the graph one at a time, so the one that closes a cycle is the one that sees it.
 * GRAPH-3  A thread that has been interrupted no longer waits, although it may not have woken yet. The interrupt may have been
 *          an earlier wait's, so if it does sleep on, it joins again.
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
const MAX_NAME = WaitWord.LOCK_NAME - WaitWord.THREAD_NAME - 1;

const memory = inherited('wait-graph', () => ({
  mutex: allocateWords(MutexWord.SIZE),
  records: new SharedArrayBuffer(0, { maxByteLength: 4 * WaitWord.SIZE * ThreadTable.SLOTS }),
}));

export const waitGraphMemories = [memory.mutex.buffer as SharedArrayBuffer, memory.records];

/** Held while a thread adds its wait to the graph. */
const graph = new Mutex(memory.mutex, 0);
/** A record for each slot of the thread table. */
const waits = new RecordArray(memory.records, WaitWord.SIZE);

function writeName(slot: number, word: WaitWord, name: string): void {
  const length = Math.min(name.length, MAX_NAME);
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
    waits.load(slot, WaitWord.WANTS) !== 0 &&
    isAlive(waits.get(slot, WaitWord.THREAD)) &&
    !wasInterrupted(slot)
  ); // GRAPH-3
}

/** The waiting thread that holds the Lock; or -1. */
function holderOf(key: number): number {
  for (let slot = load(control, ControlWord.SLOTS_USED) - 1; slot >= 0; slot--) {
    if (!isWaiting(slot)) continue;
    for (let i = waits.get(slot, WaitWord.HELD_COUNT) - 1; i >= 0; i--) {
      if (waits.get(slot, WaitWord.HELD + i) === key) return slot;
    }
  }
  return -1;
}

/** The slots of the cycle that this thread is in, beginning with its own; or null. The caller holds the graph. */
function cycleFrom(own: number): number[] | null {
  const path = [own];
  for (;;) {
    const next = holderOf(waits.load(path.at(-1)!, WaitWord.WANTS));
    if (next === own) return path.every(isWaiting) ? path : null; // GRAPH-1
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
 * Joins the graph, or throws if that would close a cycle. A thread that may not fail picks another of the cycle to do so,
 * if there is one that may.
 */
export function joinGraph(
  key: number,
  name: string,
  held: readonly number[],
  { mayFail, interruptible }: { mayFail: boolean; interruptible: boolean },
): void {
  const [own, threadName] = [slotOf(selfId()), currentThread().getName()];
  graph.lock();
  try {
    leaveGraph(); // The slot's last tenant may have died in it.
    const listed = held.slice(-MAX_HELD);
    listed.forEach((each, i) => waits.set(own, WaitWord.HELD + i, each));
    waits.set(own, WaitWord.HELD_COUNT, listed.length);
    waits.set(own, WaitWord.THREAD, selfId());
    waits.set(own, WaitWord.MAY_FAIL, Number(mayFail));
    waits.store(own, WaitWord.CHOSEN, 0);
    writeName(own, WaitWord.THREAD_NAME, threadName);
    writeName(own, WaitWord.LOCK_NAME, name);
    waits.set(own, WaitWord.INTERRUPTIBLE, Number(interruptible));
    waits.set(own, WaitWord.INTERRUPTS, load(control, slotAt(own) + SlotWord.INTERRUPTS));
    if (interruptible && load(self.status, StatusWord.INTERRUPTED) !== 0) return; // It will not sleep.
    waits.store(own, WaitWord.WANTS, key);
    const cycle = cycleFrom(own); // GRAPH-2
    if (cycle === null) return;
    const chosen = cycle.find((slot) => waits.get(slot, WaitWord.MAY_FAIL) === 1) ?? own;
    if (chosen === own) {
      leaveGraph();
      throw errorFor(cycle);
    }
    waits.store(chosen, WaitWord.CHOSEN, 1);
    unpark(chosen);
  } finally {
    graph.unlock();
  }
}

/** If this is true, the thread must leave the graph and join it again, which throws if it was chosen to fail. */
export function mustRejoin(): boolean {
  const own = slotOf(selfId());
  return waits.load(own, WaitWord.CHOSEN) === 1 || wasInterrupted(own); // GRAPH-3
}

export function leaveGraph(): void {
  waits.store(slotOf(selfId()), WaitWord.WANTS, 0);
}
