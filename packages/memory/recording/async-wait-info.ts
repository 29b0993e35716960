/** Keeps the notices of this thread's async calls: one for each subject, with the age of its oldest call. */
import { nowStamp, onRewind } from '../../base/index.ts';
import { selfId } from '../thread-table.ts';
import type { Subject } from './blocker.ts';
import { own, Spot } from './thread-info.ts';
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
  readonly subject: Subject;
  /** Undefined while every spot is taken. */
  spot: Spot | undefined;
  calls: number;
  oldest: Await | null;
  newest: Await | null;
}

const allSpots = (): Spot[] => Array.from({ length: Spot.END - Spot.ASYNC }, (_, i) => Spot.END - 1 - i);

const groups = new Map<Subject | string, Group>();
const waitingForSpot = new Set<Group>();
let freeSpots = allSpots();
/** A group that has no calls and has kept its spot, since the next call is likely to be for the same thing. */
let resting: Group | null = null;
let unlisted = 0;
let begun = 0;
onRewind(() => {
  [freeSpots, resting, unlisted] = [allSpots(), null, 0];
  for (const kept of [groups, waitingForSpot]) kept.clear();
});

/** Each `select` has a subject of its own. */
function keyOf(subject: Subject): Subject | string {
  return subject.kind === 'select' ? JSON.stringify(subject.names) : subject;
}

function countUnlisted(change: number): void {
  own.page!.setCalls(Spot.THREAD, (unlisted += change));
}

function count(group: Group, change: number): void {
  group.calls += change;
  if (group.spot === undefined) countUnlisted(change);
  else if (group.oldest === null) own.page!.takeDown(group.spot);
  else own.page!.postWait(group.spot, group.subject, group.calls, group.oldest.since);
}

function openGroup(subject: Subject): Group {
  const group = { subject, spot: freeSpots.pop(), calls: 0, oldest: null, newest: null };
  groups.set(keyOf(subject), group);
  if (group.spot === undefined) waitingForSpot.add(group);
  return group;
}

function closeGroup(group: Group): void {
  groups.delete(keyOf(group.subject));
  if (group.spot === undefined) return void waitingForSpot.delete(group);
  if (waitingForSpot.size === 0) return void freeSpots.push(group.spot);
  const [heir] = waitingForSpot;
  waitingForSpot.delete(heir);
  countUnlisted(-heir.calls);
  heir.spot = group.spot;
  count(heir, 0);
}

function groupOf(subject: Subject): Group {
  const last = resting;
  resting = null;
  if (last?.subject === subject) return last;
  if (last !== null) closeGroup(last);
  return groups.get(keyOf(subject)) ?? openGroup(subject);
}

export function beginAwait(subject: Subject): Await {
  selfId();
  const group = groupOf(subject);
  const call: Await = { group, since: nowStamp(), number: ++begun, older: group.newest, newer: null };
  if (group.newest === null) group.oldest = call;
  else group.newest.newer = call;
  group.newest = call;
  count(group, 1);
  if (tracing) traceWait(TraceType.AWAIT, subject, call.number, call.since, Infinity);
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
  if (tracing) traceWait(TraceType.AWAIT, group.subject, number, since, nowStamp());
}
