/** `dump()`. It reads the thread table, each thread's thread info, the schedulables and the pools, and takes no lock. */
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
import { snapshotPools } from '../../pool/index.ts';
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
import { dumpedPool, type DumpedPool } from './pools.ts';

/** Something that a thread waits for. */
export interface DumpedWait {
  /** What it waits for, such as `'fetch'` for an item, `'post'` for room, `'lock'` or `'join'`. */
  kind: WaitKind;
  /** The name of the buffer, Sync, thread, stage or pool. A `select` has one name for each buffer, and some waits have none. */
  names: string[];
  /** True for async calls, and false for the call that the thread is blocked in. */
  async: boolean;
  /** How many of the thread's calls wait for this same thing. */
  calls: number;
  /** How long the oldest of those calls has waited. */
  waitedMs: number;
  /** The thread that holds the Lock, or that is being joined. Null if there is none, or it is not known. */
  holder: {
    /** Node's `threadId`. */
    id: number;
    /** The holder's `name`, as in its own `DumpedThread`. */
    name: string;
  } | null;
}

/** What one thread was doing when `dump()` looked at it. */
export interface DumpedThread {
  /** Node's `threadId`; null while it is starting. */
  id: number | null;
  /** What the thread's `getName()` returns, cut at 200 characters. */
  name: string;
  /** `'thread'` is a RealtimeThread or a worker of a pipeline or a pool, and `'worker'` is one that you started yourself. */
  kind: ThreadKind;
  /**
   * `'blocked'` is asleep in one of Escapement's calls. `'awaiting'` has async calls pending, and may be running other code.
   * `'idle'` is a thread of the runtime with nothing to do. `'running'` is anything else, such as a wait that is not Escapement's.
   */
  state: 'starting' | 'running' | 'blocked' | 'awaiting' | 'idle';
  /** The names of the handlers whose jobs the thread has started and not finished. */
  handlers: string[];
  /** What the thread waits for: its blocking call first, and then its async calls, oldest first. */
  waits: DumpedWait[];
  /** How many async calls `waits` leaves out. It lists async calls for at most 32 different things. */
  unlistedCalls: number;
}

/** What `dump()` saw, as plain data. `String(dump)` and `console.log(dump)` give it as text. */
export interface Dump {
  /** The program's threads, and the runtime's own. */
  threads: DumpedThread[];
  /** The pools that are in use, oldest first. */
  pools: DumpedPool[];
  /** A line for each thread, with what it runs and waits for below it, and then a line for each pool. */
  toString(): string;
}

/** What was read from one thread slot. */
interface SlotSnapshot {
  /** The thread's id in the thread table, which is not Node's `threadId`. */
  readonly id: number;
  readonly self: InfoEntry;
  readonly identity: { id: number; name: string };
  readonly blocking: InfoEntry | null;
  readonly pending: InfoEntry[];
}

const threadInfos: ThreadInfo[] = [];

function readSlot(slot: number): SlotSnapshot | null {
  const id = load(control, slotAt(slot) + SlotWord.ID);
  if (id === 0) return null;
  const info = (threadInfos[slot] ??= new ThreadInfo(slot));
  const nodeId = load(control, slotAt(slot) + SlotWord.NODE_THREAD) - 1;
  const self = info.read(EntryIndex.THREAD) ?? defaultThreadEntry(nodeId);
  const blocking = info.read(EntryIndex.BLOCKING);
  const pending: InfoEntry[] = [];
  for (let index = EntryIndex.ASYNC; index < EntryIndex.END; index++) {
    const entry = info.read(index);
    if (entry !== null) pending.push(entry);
  }
  pending.sort((a, b) => a.since - b.since);
  return isAlive(id) ? { id, self, identity: { id: nodeId, name: self.names[0] }, blocking, pending } : null;
}

/** The entry for a thread that has not published its name and kind. */
function defaultThreadEntry(nodeId: number): InfoEntry {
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

function isStillRunning({ schedulable, started }: SeenJob, runner: number): boolean {
  return schedulables.load(schedulable, SchedWord.RUNNER) === runner && startOf(schedulable) === started;
}

interface SchedulableScan {
  /** The jobs in progress, keyed by the id of the thread that runs them. */
  readonly handlers: Map<number, SeenJob[]>;
  /** The names of the threads that have been started and have not begun their tasks, keyed by schedulable. */
  readonly starting: Map<number, string>;
}

function scanSchedulables(): SchedulableScan {
  const scan: SchedulableScan = { handlers: new Map(), starting: new Map() };
  for (let schedulable = 1 as SchedulableIndex, top = schedulables.top(); schedulable <= top; schedulable++) {
    const [runner, phase] = [
      schedulables.get(schedulable, SchedWord.RUNNER),
      schedulables.get(schedulable, SchedWord.PHASE),
    ];
    if (runner !== 0 && isHandler(schedulable)) {
      if (!scan.handlers.has(runner)) scan.handlers.set(runner, []);
      scan.handlers
        .get(runner)!
        .push({ schedulable, name: readNameUnlocked(schedulable), started: startOf(schedulable) });
    } else if (
      (phase === ThreadPhase.REQUESTED || phase === ThreadPhase.STARTING) &&
      kindOf(schedulable) === RecordKind.THREAD
    ) {
      scan.starting.set(schedulable, readNameUnlocked(schedulable));
    }
  }
  return scan;
}

function emptyThread(id: number | null, name: string, kind: ThreadKind): DumpedThread {
  const state = id === null ? 'starting' : 'running';
  return { id, name, kind, state, handlers: [], waits: [], unlistedCalls: 0 };
}

/**
 * Reports what every thread of the process is doing: its name, its state, what it waits for, for how long, and which
 * thread holds that. It also reports each pool's load and running calls. `dump()` works on any thread, and never waits for
 * another thread, even one that is busy, suspended or dead. Threads keep running meanwhile, so each is seen at a slightly
 * different instant.
 */
export function dump(): Dump {
  const { handlers, starting } = scanSchedulables();
  const poolSnapshots = snapshotPools();
  const slots = Array.from({ length: load(control, ControlWord.SLOTS_USED) }, (_, slot) => readSlot(slot));
  const snapshots = slots.filter((snapshot) => snapshot !== null);
  const byId = new Map(snapshots.map(({ id, identity }) => [id, identity]));
  const byKey = new Map(snapshots.map(({ self, identity }) => [self.key, identity]));
  const now = nowStamp();

  const waitOf = (
    { kind, names, key, calls, since }: InfoEntry,
    async: boolean,
    waiter: number,
  ): DumpedWait => {
    const holder =
      key !== 0 && (WAIT_KINDS[kind] === 'join' ? byKey.get(key) : byId.get(publishedHolder(key)));
    // If a blocked thread is itself named as the holder, it has taken the lock since its entry was read.
    const known = holder && (async || holder.id !== waiter);
    const waitedMs = Math.max(now - since, 0) / 1e6;
    return { kind: WAIT_KINDS[kind], names, async, calls, waitedMs, holder: known ? { ...holder } : null };
  };
  const threads = snapshots.map(({ id, self, identity, blocking, pending }): DumpedThread => {
    const waits = [
      ...(blocking ? [waitOf(blocking, false, identity.id)] : []),
      ...pending.map((each) => waitOf(each, true, identity.id)),
    ];
    // The lane may have finished a job and gone back to waiting for work since `scanSchedulables()`.
    const wantsWork = waits.some(({ kind }) => kind === 'work');
    const jobs = handlers.get(id)?.filter((job) => !wantsWork || isStillRunning(job, id)) ?? [];
    const thread = {
      ...emptyThread(identity.id, identity.name, THREAD_KINDS[self.kind]),
      handlers: jobs.map(({ name }) => name),
      waits,
    };
    starting.delete(self.schedulable);
    return { ...thread, state: stateOf(thread), unlistedCalls: self.calls };
  });

  // A plain thread has no slot until it needs one.
  for (const id of new Set([0, threadId])) {
    const { name, kind } = plainIdentity(id);
    if (!threads.some((thread) => thread.id === id)) threads.push(emptyThread(id, name, kind));
  }
  threads.sort((a, b) => a.id! - b.id!);
  for (const name of starting.values()) threads.push(emptyThread(null, name, 'thread'));

  // A worker that waits for work has finished the calls that it had when its pool was read.
  const working = snapshots.filter(({ pending }) => !pending.some(({ kind }) => WAIT_KINDS[kind] === 'work'));
  const threadIds = new Map(working.map(({ id, identity }) => [id, identity.id]));
  const pools = poolSnapshots.map((snapshot) => dumpedPool(snapshot, threadIds, now / 1e6));

  const text = { value: (): string => formatDump(threads, pools) };
  return Object.defineProperties({ threads, pools }, { toString: text, [inspect.custom]: text });
}

function stateOf({ id, waits, handlers }: DumpedThread): DumpedThread['state'] {
  if (id === threadId || waits.length === 0) return 'running';
  if (waits[0].kind !== 'work' && !waits[0].async) return 'blocked';
  return handlers.length === 0 && waits.every(({ kind }) => kind === 'work') ? 'idle' : 'awaiting';
}
