/** `dump()`. It reads the thread table, the notice board and the schedulables, and takes no lock. */
import { inspect } from 'node:util';
import { threadId } from 'node:worker_threads';

import { nowStamp } from '../../base/index.ts';
import {
  control,
  ControlWord,
  EntryIndex,
  type InfoEntry,
  isAlive,
  load,
  plainIdentity,
  publishedHolder,
  slotAt,
  SlotWord,
  THREAD_KINDS,
  ThreadInfo,
  type ThreadKind,
  WAIT_KINDS,
  type WaitKind,
} from '../../memory/index.ts';
import {
  isHandler,
  kindOf,
  readNameUnlocked,
  RecordKind,
  type SchedulableIndex,
  schedulables,
  SchedWide,
  SchedWord,
  ThreadPhase,
} from '../../scheduler/index.ts';
import { formatDump } from './dump-text.ts';

/** Something that a thread waits for. */
export interface DumpedWait {
  /** What it waits for, such as `'fetch'` for an item, `'post'` for room, `'lock'` or `'join'`. */
  kind: WaitKind;
  /** Of the buffer, Sync, thread or stage; of each buffer, for a `select`; or none. */
  names: string[];
  /** False for the call that the thread is blocked in. */
  async: boolean;
  /** How many of the thread's calls wait for it. */
  calls: number;
  /** How long the oldest of them has waited. */
  waitedMs: number;
  /** The thread that holds the Lock, or that is being joined. Null if there is none, or it is not known. */
  holder: {
    /** Node's `threadId`. */
    id: number;
    /** As in that thread's own entry. */
    name: string;
  } | null;
}

/** What one thread was doing when `dump()` looked at it. */
export interface DumpedThread {
  /** Node's `threadId`; null while it is starting. */
  id: number | null;
  /** As its `getName()`, cut at 200 characters. */
  name: string;
  /** `'thread'` is a RealtimeThread or a pipeline's worker, and `'worker'` is one that you started yourself. */
  kind: ThreadKind;
  /**
   * `'blocked'` is asleep in one of Escapement's calls. `'awaiting'` has async calls pending, and may be running other code.
   * `'idle'` is a thread of the runtime with nothing to do. `'running'` is anything else, such as a wait that is not Escapement's.
   */
  state: 'starting' | 'running' | 'blocked' | 'awaiting' | 'idle';
  /** The names of the handlers whose jobs it is in the middle of. */
  handlers: string[];
  /** Its blocking call first, and then the longest waits. */
  waits: DumpedWait[];
  /** Async calls that `waits` leaves out, since it has room for 32 things. */
  unlistedCalls: number;
}

/** What `dump()` saw, as plain data. `String(dump)` and `console.log(dump)` give it as text. */
export interface Dump {
  /** The program's threads, and the runtime's own. */
  threads: DumpedThread[];
  /** A line for each thread, with what it waits for below it. */
  toString(): string;
}

/** What a slot said. */
interface Reading {
  /** Its id in the thread table. */
  readonly id: number;
  readonly self: InfoEntry;
  readonly who: { id: number; name: string };
  readonly blocking: InfoEntry | null;
  readonly pending: InfoEntry[];
}

const pages: ThreadInfo[] = [];

function readSlot(slot: number): Reading | null {
  const id = load(control, slotAt(slot) + SlotWord.ID);
  if (id === 0) return null;
  const page = (pages[slot] ??= new ThreadInfo(slot));
  const nodeId = load(control, slotAt(slot) + SlotWord.NODE_THREAD) - 1;
  const self = page.read(EntryIndex.THREAD) ?? unintroduced(nodeId);
  const blocking = page.read(EntryIndex.BLOCKING);
  const pending: InfoEntry[] = [];
  for (let spot = EntryIndex.ASYNC; spot < EntryIndex.END; spot++) {
    const notice = page.read(spot);
    if (notice !== null) pending.push(notice);
  }
  pending.sort((a, b) => a.since - b.since);
  return isAlive(id) ? { id, self, who: { id: nodeId, name: self.names[0] }, blocking, pending } : null;
}

function unintroduced(nodeId: number): InfoEntry {
  const { kind, name } = plainIdentity(nodeId);
  return { kind: THREAD_KINDS.indexOf(kind), names: [name], key: 0, calls: 0, since: 0, schedulable: 0 };
}

interface SeenJob {
  readonly schedulable: SchedulableIndex;
  readonly name: string;
  readonly started: number;
}

function startOf(schedulable: SchedulableIndex): number {
  return schedulables.getFloat(schedulable, SchedWide.STARTED);
}

function goesOn({ schedulable, started }: SeenJob, runner: number): boolean {
  return schedulables.load(schedulable, SchedWord.RUNNER) === runner && startOf(schedulable) === started;
}

interface Census {
  /** By the id of the thread that runs them. */
  readonly handlers: Map<number, SeenJob[]>;
  /** By schedulable: the threads that have been started and have not begun their tasks. */
  readonly starting: Map<number, string>;
}

function takeCensus(): Census {
  const census: Census = { handlers: new Map(), starting: new Map() };
  for (let schedulable = 1 as SchedulableIndex, top = schedulables.top(); schedulable <= top; schedulable++) {
    const [runner, stage] = [
      schedulables.get(schedulable, SchedWord.RUNNER),
      schedulables.get(schedulable, SchedWord.PHASE),
    ];
    if (runner !== 0 && isHandler(schedulable)) {
      if (!census.handlers.has(runner)) census.handlers.set(runner, []);
      census.handlers
        .get(runner)!
        .push({ schedulable, name: readNameUnlocked(schedulable), started: startOf(schedulable) });
    } else if (
      (stage === ThreadPhase.REQUESTED || stage === ThreadPhase.STARTING) &&
      kindOf(schedulable) === RecordKind.THREAD
    ) {
      census.starting.set(schedulable, readNameUnlocked(schedulable));
    }
  }
  return census;
}

function bare(id: number | null, name: string, kind: ThreadKind): DumpedThread {
  const state = id === null ? 'starting' : 'running';
  return { id, name, kind, state, handlers: [], waits: [], unlistedCalls: 0 };
}

/**
 * What every thread of the process is doing: its name, its state, what it waits for and for how long, and who holds that.
 * It works on any thread and never waits for another, whether that is busy, suspended or dead. Threads go on meanwhile, so
 * each is seen at a slightly different instant.
 */
export function dump(): Dump {
  const { handlers, starting } = takeCensus();
  const slots = Array.from({ length: load(control, ControlWord.SLOTS_USED) }, (_, slot) => readSlot(slot));
  const readings = slots.filter((reading) => reading !== null);
  const byId = new Map(readings.map(({ id, who }) => [id, who]));
  const byKey = new Map(readings.map(({ self, who }) => [self.key, who]));
  const now = nowStamp();

  const waitOf = (
    { kind, names, key, calls, since }: InfoEntry,
    async: boolean,
    waiter: number,
  ): DumpedWait => {
    const holder =
      key !== 0 && (WAIT_KINDS[kind] === 'join' ? byKey.get(key) : byId.get(publishedHolder(key)));
    // A blocked thread that is named as the holder has taken the lock since its notice was read.
    const known = holder && (async || holder.id !== waiter);
    const waitedMs = Math.max(now - since, 0) / 1e6;
    return { kind: WAIT_KINDS[kind], names, async, calls, waitedMs, holder: known ? { ...holder } : null };
  };
  const threads = readings.map(({ id, self, who, blocking, pending }): DumpedThread => {
    const waits = [
      ...(blocking ? [waitOf(blocking, false, who.id)] : []),
      ...pending.map((each) => waitOf(each, true, who.id)),
    ];
    // It may have gone back to waiting for work since the census.
    const wantsWork = waits.some(({ kind }) => kind === 'work');
    const jobs = handlers.get(id)?.filter((job) => !wantsWork || goesOn(job, id)) ?? [];
    const thread = {
      ...bare(who.id, who.name, THREAD_KINDS[self.kind]),
      handlers: jobs.map(({ name }) => name),
      waits,
    };
    starting.delete(self.schedulable);
    return { ...thread, state: stateOf(thread), unlistedCalls: self.calls };
  });

  // A plain thread has no slot until it needs one.
  for (const id of new Set([0, threadId])) {
    const { name, kind } = plainIdentity(id);
    if (!threads.some((thread) => thread.id === id)) threads.push(bare(id, name, kind));
  }
  threads.sort((a, b) => a.id! - b.id!);
  for (const name of starting.values()) threads.push(bare(null, name, 'thread'));

  const text = { value: (): string => formatDump(threads) };
  return Object.defineProperties({ threads }, { toString: text, [inspect.custom]: text });
}

function stateOf({ id, waits, handlers }: DumpedThread): DumpedThread['state'] {
  if (id === threadId || waits.length === 0) return 'running';
  if (waits[0].kind !== 'work' && !waits[0].async) return 'blocked';
  return handlers.length === 0 && waits.every(({ kind }) => kind === 'work') ? 'idle' : 'awaiting';
}
