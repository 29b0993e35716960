/**
 * Publishes this thread's pending async calls in its thread info. Calls with the same blocker form a group, and each
 * group has one entry, which gives the start of the group's oldest call.
 */
import { nowStamp, onExplorerReset } from '../../base/index.ts';
import { selfId } from '../thread-table.ts';
import type { Blocker } from './blocker.ts';
import { EntryIndex, ownInfo } from './thread-info.ts';
import { TraceType } from './trace-layout.ts';
import { traceWait, tracing } from './trace-log.ts';

/** One pending call: a node in its group's doubly linked list. */
export interface Await {
  readonly group: Group;
  readonly since: number;
  readonly number: number;
  older: Await | null;
  newer: Await | null;
}

interface Group {
  readonly blocker: Blocker;
  /** The group's entry in the thread info. Undefined while all entries are taken. */
  entry: EntryIndex | undefined;
  calls: number;
  oldest: Await | null;
  newest: Await | null;
}

const allAsyncEntries = (): EntryIndex[] =>
  Array.from({ length: EntryIndex.END - EntryIndex.ASYNC }, (_, i) => EntryIndex.END - 1 - i);

const groups = new Map<Blocker | string, Group>();
const waitingForEntry = new Set<Group>();
let freeEntries = allAsyncEntries();
/** A group that has no calls but has kept its entry, since the next call is likely to have the same blocker. */
let idleGroup: Group | null = null;
/** How many calls are in groups that have no entry. */
let unlistedCalls = 0;
let callsBegun = 0;
onExplorerReset(() => {
  [freeEntries, idleGroup, unlistedCalls] = [allAsyncEntries(), null, 0];
  for (const collection of [groups, waitingForEntry]) collection.clear();
});

/** Each `select` call has its own blocker object, so those calls are grouped by the names of their buffers. */
function keyOf(blocker: Blocker): Blocker | string {
  return blocker.kind === 'select' ? JSON.stringify(blocker.names) : blocker;
}

function countUnlisted(change: number): void {
  ownInfo.entries!.setCalls(EntryIndex.THREAD, (unlistedCalls += change));
}

function count(group: Group, change: number): void {
  group.calls += change;
  if (group.entry === undefined) countUnlisted(change);
  else if (group.oldest === null) ownInfo.entries!.unpublish(group.entry);
  else ownInfo.entries!.publishWait(group.entry, group.blocker, group.calls, group.oldest.since);
}

function openGroup(blocker: Blocker): Group {
  const group = { blocker, entry: freeEntries.pop(), calls: 0, oldest: null, newest: null };
  groups.set(keyOf(blocker), group);
  if (group.entry === undefined) waitingForEntry.add(group);
  return group;
}

function closeGroup(group: Group): void {
  groups.delete(keyOf(group.blocker));
  if (group.entry === undefined) return void waitingForEntry.delete(group);
  if (waitingForEntry.size === 0) return void freeEntries.push(group.entry);
  const [next] = waitingForEntry;
  waitingForEntry.delete(next);
  countUnlisted(-next.calls);
  next.entry = group.entry;
  count(next, 0);
}

function groupOf(blocker: Blocker): Group {
  const last = idleGroup;
  idleGroup = null;
  if (last?.blocker === blocker) return last;
  if (last !== null) closeGroup(last);
  return groups.get(keyOf(blocker)) ?? openGroup(blocker);
}

export function beginAwait(blocker: Blocker): Await {
  selfId();
  const group = groupOf(blocker);
  const call: Await = { group, since: nowStamp(), number: ++callsBegun, older: group.newest, newer: null };
  if (group.newest === null) group.oldest = call;
  else group.newest.newer = call;
  group.newest = call;
  count(group, 1);
  if (tracing) traceWait(TraceType.AWAIT, blocker, call.number, call.since, Infinity);
  return call;
}

/** Call this exactly once for each `beginAwait`. */
export function endAwait({ group, since, number, older, newer }: Await): void {
  if (older === null) group.oldest = newer;
  else older.newer = newer;
  if (newer === null) group.newest = older;
  else newer.older = older;
  count(group, -1);
  if (group.calls === 0 && idleGroup === null && waitingForEntry.size === 0) idleGroup = group;
  else if (group.calls === 0) closeGroup(group);
  if (tracing) traceWait(TraceType.AWAIT, group.blocker, number, since, nowStamp());
}
