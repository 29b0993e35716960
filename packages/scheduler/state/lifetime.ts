/**
 * Creating and freeing records.
 *
 * LIFE-1  A record is freed, under its lock, only when its OWNER has disowned it or died, it is not PINNED, no record
 *         refers to it, and it has nothing left to do.
 * LIFE-2  REFS is incremented before a reference is written, and decremented after the reference is removed. So a
 *         thread that dies in between can only leak the record.
 * LIFE-3  The scheduler worker and the lanes free no records. A record that becomes idle and has no owner is freed by a
 *         sweep, when a table needs room.
 */
import { add, isAlive, load, type RecordTable, selfId, store, TableWord } from '../../memory/index.ts';
import { isManual } from './clocks.ts';
import { wakeService } from './dirty-set.ts';
import { GlobalWord } from './global-layout.ts';
import {
  DescriptorWord,
  EventWord,
  ParamWord,
  RecordKind,
  RecordWord,
  type SchedulableIndex,
  SchedWord,
  ThreadPhase,
  TimerState,
} from './layout.ts';
import { setMembers } from './members.ts';
import { chunks, events, globals, histograms, queues, resources, schedulables } from './memory.ts';
import { kindOf } from './parameters.ts';
import { lock, locked, unlock } from './record-lock.ts';
import { pendingCount } from './release-queue.ts';

/** A reference to one generation of a record. It goes stale when the record is destroyed or freed. */
export interface Ref<Index extends number = number> {
  readonly table: RecordTable<Index>;
  readonly index: Index;
  readonly generation: number;
}

export type SchedulableRef = Ref<SchedulableIndex>;

type Reference = [table: RecordTable, index: number];

const FIRST_SWEEP_AT = 1024;

/** Called after this thread has freed or destroyed a record. */
export const endListeners: ((table: RecordTable, index: number) => void)[] = [];

/** The caller must know that the record cannot be freed meanwhile. */
export function refTo<Index extends number>(table: RecordTable<Index>, index: Index): Ref<Index> {
  return { table, index, generation: table.load(index, RecordWord.GENERATION) };
}

export function isCurrent({ table, index, generation }: Ref): boolean {
  return table.load(index, RecordWord.GENERATION) === generation;
}

/** Creates a zeroed record that this thread owns. */
export function create<Index extends number>(table: RecordTable<Index>, kind: RecordKind): Ref<Index> {
  let index = table.reuse();
  if (index === 0 && table.top() >= Math.max(load(table.header, TableWord.SWEEP_AT), FIRST_SWEEP_AT)) {
    sweep(table);
    index = table.reuse();
  }
  index ||= table.fresh();
  if (index === 0) {
    for (const each of [events, schedulables, resources]) sweep(each);
    index = table.reuse();
  }
  if (index === 0) throw table.fullError();
  table.store(index, RecordWord.OWNER, selfId());
  table.store(index, RecordWord.KIND, kind);
  return refTo(table, index as Index);
}

function sweep(table: RecordTable): void {
  let live = 0;
  for (let index = table.top(); index > 0; index--) {
    if (table.get(index, RecordWord.KIND) !== RecordKind.FREE && !freeIfUnused(table, index)) live++;
  }
  store(table.header, TableWord.SWEEP_AT, 2 * live);
}

export function retain(table: RecordTable, index: number): void {
  if (index > 0) table.add(index, RecordWord.REFS, 1);
}

/** Like `retain`, for a record that another thread may destroy. Returns false if the record has been destroyed. */
export function tryRetain(ref: Ref): boolean {
  return locked(ref.table, ref.index, () => isCurrent(ref) && (retain(ref.table, ref.index), true));
}

/** Undoes `retain`. The caller holds no lock. */
export function drop(table: RecordTable, index: number): void {
  if (index > 0 && table.add(index, RecordWord.REFS, -1) === 1) freeIfUnused(table, index);
}

export function pin(ref: Ref): void {
  locked(ref.table, ref.index, () => isCurrent(ref) && ref.table.store(ref.index, RecordWord.PINNED, 1));
}

/** Gives up this thread's ownership, when it no longer has a handle to the record. */
export function disown(ref: Ref): void {
  if (isCurrent(ref) && ref.table.cas(ref.index, RecordWord.OWNER, selfId(), 0))
    freeIfUnused(ref.table, ref.index);
}

/** Makes every handle stale. The caller holds the lock, and calls `freeIfUnused` afterwards. */
export function markDestroyed(table: RecordTable, index: number): void {
  table.store(index, RecordWord.DESTROYED, 1);
  table.add(index, RecordWord.GENERATION, 1);
  table.store(index, RecordWord.PINNED, 0);
  table.store(index, RecordWord.OWNER, 0);
}

function hasHandle(table: RecordTable, index: number): boolean {
  const owner = table.load(index, RecordWord.OWNER);
  return (owner !== 0 && isAlive(owner)) || table.load(index, RecordWord.PINNED) === 1;
}

function isHeld(table: RecordTable, index: number): boolean {
  return hasHandle(table, index) || table.load(index, RecordWord.REFS) > 0;
}

export function hasEnded(thread: SchedulableIndex): boolean {
  const homeThread = schedulables.get(thread, SchedWord.HOME_THREAD);
  return (
    schedulables.load(thread, SchedWord.PHASE) === ThreadPhase.ENDED ||
    (homeThread !== 0 && !isAlive(homeThread))
  );
}

/** A local handler ends with its thread. */
export function isOrphan(schedulable: SchedulableIndex): boolean {
  return (
    kindOf(schedulable) === RecordKind.LOCAL && !isAlive(schedulables.get(schedulable, SchedWord.HOME_THREAD))
  );
}

function hasMoreToDo(table: RecordTable, index: number): boolean {
  if (table === events) {
    if (events.get(index, EventWord.STATE) === TimerState.STOPPED) return false;
    const [clock, thread] = [events.get(index, EventWord.CLOCK), events.get(index, EventWord.THREAD)];
    return (!isManual(clock) || hasHandle(resources, clock)) && (thread === 0 || isAlive(thread));
  }
  return table === schedulables && schedulableHasMoreToDo(index as SchedulableIndex);
}

function schedulableHasMoreToDo(schedulable: SchedulableIndex): boolean {
  const feasible = schedulables.get(schedulable, SchedWord.FEASIBLE) === 1;
  if (kindOf(schedulable) === RecordKind.PLAIN_THREAD) return !hasEnded(schedulable);
  if (kindOf(schedulable) === RecordKind.THREAD) {
    // `hasEnded` would be true too soon: the thread that ends this thread's record still has to write PHASE.
    const phase = schedulables.load(schedulable, SchedWord.PHASE);
    return phase === ThreadPhase.NEW ? feasible : phase !== ThreadPhase.ENDED;
  }
  return (
    !isOrphan(schedulable) &&
    (feasible || pendingCount(schedulable) > 0 || schedulables.get(schedulable, SchedWord.RUNNER) !== 0)
  );
}

/** Frees the record if nothing needs it (LIFE-1), and returns whether it did. The caller holds no lock. */
export function freeIfUnused(table: RecordTable, index: number): boolean {
  if (isHeld(table, index)) return false;
  let references: Reference[];
  lock(table, index);
  try {
    const kind = table.load(index, RecordWord.KIND);
    if (kind === RecordKind.FREE || isHeld(table, index) || hasMoreToDo(table, index)) return false;
    table.add(index, RecordWord.GENERATION, 1);
    table.store(index, RecordWord.KIND, RecordKind.FREE);
    references = freeContents(table, index, kind);
    table.clear(index, RecordWord.OWNER);
  } finally {
    unlock(table, index);
  }
  for (const listener of endListeners) listener(table, index);
  table.free(index);
  for (const reference of references) drop(...reference);
  return true;
}

/** Frees the memory that belongs only to this record, and returns the records that it referred to. */
function freeContents(table: RecordTable, index: number, kind: RecordKind): Reference[] {
  const word = (which: number): number => table.get(index, which);
  if (table === schedulables) {
    chunks.freeChain(word(SchedWord.NAME));
    chunks.freeChain(Math.max(word(SchedWord.ARGS), 0));
    queues.freeChain(word(SchedWord.FIRST));
    if (word(SchedWord.HISTOGRAMS) !== 0) histograms.free(word(SchedWord.HISTOGRAMS));
    if (kind === RecordKind.BOUND) wakeService();
    const links = [
      SchedWord.SCHEDULING,
      SchedWord.RELEASE,
      SchedWord.GROUP,
      SchedWord.MEMORY,
      SchedWord.DESCRIPTOR,
    ];
    return links.map((link) => [resources, word(link)]);
  }
  if (table === events) {
    chunks.freeChain(word(EventWord.NAME));
    const memberTable = kind === RecordKind.HAPPENING ? events : schedulables;
    return [
      ...setMembers(index, []).map((member): Reference => [memberTable, member]),
      [resources, word(EventWord.CLOCK)],
    ];
  }
  if (kind === RecordKind.DESCRIPTOR) {
    chunks.freeChain(word(DescriptorWord.ERROR));
    add(globals, GlobalWord.DESCRIPTORS_FREED, 1);
    wakeService();
  }
  if (kind === RecordKind.DESCRIPTOR || kind === RecordKind.CLOCK) return [];
  return [
    [resources, word(ParamWord.CLOCK)],
    [schedulables, word(ParamWord.OVERRUN_HANDLER)],
    [schedulables, word(ParamWord.MISS_HANDLER)],
  ];
}
