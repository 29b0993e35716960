/** Keeps the notices of this thread's async calls: one for each blocker, with the age of its oldest call. */
import { nowStamp, onExplorerReset } from '../../base/index.ts';
import { selfId } from '../thread-table.ts';
import type { Blocker } from './blocker.ts';
import { EntryIndex, ownInfo } from './thread-info.ts';
import { TraceType } from './trace-layout.ts';
import { traceWait, tracing } from './trace-log.ts';

/** One call, in its group's list. */
export interface Await {
  readonly group: Group;
  readonly since: number;
  readonly number: number;
  older: Await | null;
  newer: Await | null;
}

interface Group {
  readonly blocker: Blocker;
  /** Undefined while every spot is taken. */
  spot: EntryIndex | undefined;
  calls: number;
  oldest: Await | null;
  newest: Await | null;
}

const allSpots = (): EntryIndex[] =>
  Array.from({ length: EntryIndex.END - EntryIndex.ASYNC }, (_, i) => EntryIndex.END - 1 - i);

const groups = new Map<Blocker | string, Group>();
const waitingForSpot = new Set<Group>();
let freeSpots = allSpots();
/** A group that has no calls and has kept its spot, since the next call is likely to be for the same thing. */
let resting: Group | null = null;
let unlisted = 0;
let begun = 0;
onExplorerReset(() => {
  [freeSpots, resting, unlisted] = [allSpots(), null, 0];
  for (const kept of [groups, waitingForSpot]) kept.clear();
});

/** Each `select` has a blocker of its own. */
function keyOf(blocker: Blocker): Blocker | string {
  return blocker.kind === 'select' ? JSON.stringify(blocker.names) : blocker;
}

function countUnlisted(change: number): void {
  ownInfo.page!.setCalls(EntryIndex.THREAD, (unlisted += change));
}

function count(group: Group, change: number): void {
  group.calls += change;
  if (group.spot === undefined) countUnlisted(change);
  else if (group.oldest === null) ownInfo.page!.unpublish(group.spot);
  else ownInfo.page!.publishWait(group.spot, group.blocker, group.calls, group.oldest.since);
}

function openGroup(blocker: Blocker): Group {
  const group = { blocker, spot: freeSpots.pop(), calls: 0, oldest: null, newest: null };
  groups.set(keyOf(blocker), group);
  if (group.spot === undefined) waitingForSpot.add(group);
  return group;
}

function closeGroup(group: Group): void {
  groups.delete(keyOf(group.blocker));
  if (group.spot === undefined) return void waitingForSpot.delete(group);
  if (waitingForSpot.size === 0) return void freeSpots.push(group.spot);
  const [heir] = waitingForSpot;
  waitingForSpot.delete(heir);
  countUnlisted(-heir.calls);
  heir.spot = group.spot;
  count(heir, 0);
}

function groupOf(blocker: Blocker): Group {
  const last = resting;
  resting = null;
  if (last?.blocker === blocker) return last;
  if (last !== null) closeGroup(last);
  return groups.get(keyOf(blocker)) ?? openGroup(blocker);
}

export function beginAwait(blocker: Blocker): Await {
  selfId();
  const group = groupOf(blocker);
  const call: Await = { group, since: nowStamp(), number: ++begun, older: group.newest, newer: null };
  if (group.newest === null) group.oldest = call;
  else group.newest.newer = call;
  group.newest = call;
  count(group, 1);
  if (tracing) traceWait(TraceType.AWAIT, blocker, call.number, call.since, Infinity);
  return call;
}

/** Once for each call. */
export function endAwait({ group, since, number, older, newer }: Await): void {
  if (older === null) group.oldest = newer;
  else older.newer = newer;
  if (newer === null) group.newest = older;
  else newer.older = older;
  count(group, -1);
  if (group.calls === 0 && resting === null && waitingForSpot.size === 0) resting = group;
  else if (group.calls === 0) closeGroup(group);
  if (tracing) traceWait(TraceType.AWAIT, group.blocker, number, since, nowStamp());
}
