/** Telling whoever runs a handler that it may have work. The caller holds the handler's lock. */
import { add, load, rouse, setBits, slotOf, type Table } from '../../memory/index.ts';
import { Priority } from '../../os/index.ts';
import { bandAt, bandOf, dispatchSoon } from '../state/bands.ts';
import { type Moment, stampOn, toTime } from '../state/clocks.ts';
import { mark, rouseService } from '../state/dirty-set.ts';
import { BandWord, Board, Limit, MarkSet } from '../state/global-layout.ts';
import { Kind, KitWord, ParamWide, Policy, RecordWord, SchedWide, SchedWord } from '../state/layout.ts';
import { board, news, schedulables, settings } from '../state/memory.ts';
import {
  clockOf,
  deadlineOf,
  isHandler,
  kindOf,
  priorityOf,
  releaseKindOf,
  releaseWide,
} from '../state/parameters.ts';
import { afterwards } from '../state/record-lock.ts';
import { arrivalOf, cameEarly, oldest, pendingCount } from '../state/release-queue.ts';
import { closedUntil, groupClock } from './group.ts';

/** Handlers of any policy but priority share the normal level, and are ordered there by their keys. */
export function levelOf(s: number): number {
  return (schedulables.get(s, SchedWord.POLICY) & Policy.MASK) === Policy.PRIORITY
    ? priorityOf(s)
    : Priority.NORM;
}

/** For a release that arrives at this stamp. */
export function keyOf(s: number, arrival: number): number {
  const policy = schedulables.get(s, SchedWord.POLICY) & Policy.MASK;
  if (policy === Policy.PRIORITY) return -Infinity;
  if (policy !== Policy.EDF) return schedulables.getFloat(s, SchedWide.ELIGIBILITY);
  return -(arrival + (Number(deadlineOf(s)) || Infinity));
}

/** Whether it has a release pending and none running. */
export function isWaiting(s: number): boolean {
  return pendingCount(s) > 0 && schedulables.get(s, SchedWord.RUNNER) === 0 && isHandler(s);
}

/**
 * When a sporadic handler's oldest release may start. A burst is spaced from the actual starts. A release that came in
 * good time is spaced from when the last was due, so that a steady source does not fall further and further behind.
 */
export function dueStamp(s: number): number {
  const entry = oldest(s);
  const last = schedulables.getFloat(s, cameEarly(entry) ? SchedWide.STARTED : SchedWide.LAST_DUE);
  return Math.max(arrivalOf(entry), last + Number(releaseWide(s, ParamWide.PERIOD)));
}

/** What a waiting handler is waiting for, other than a lane; or null. */
export function delayOf(s: number): Moment | null {
  if (releaseKindOf(s) === Kind.SPORADIC) {
    const [clock, due] = [clockOf(s), dueStamp(s)];
    if (due > stampOn(clock)) return { clock, time: toTime(clock, due) };
  }
  const group = schedulables.get(s, SchedWord.GROUP);
  const time = group === 0 ? null : closedUntil(group);
  return time === null ? null : { clock: groupClock(group), time };
}

export function isEnlisted(s: number): boolean {
  return schedulables.load(s, SchedWord.ENLISTED) >> Limit.BANDS === load(board, Board.EPOCH) + 1;
}

function askForLanes(kit: number, band: number): void {
  const handlers = bandAt(band) + BandWord.HANDLERS;
  const counted = load(board, handlers) < Limit.BAND_LANES;
  if (counted) add(board, handlers, 1);
  const at = settings.at(kit);
  setBits(settings.words, at + KitWord.BANDS, 1 << band);
  if (!counted && (settings.load(kit, KitWord.READY) & (1 << band)) !== 0) return;
  mark(MarkSet.KITS, kit);
  rouseService();
}

/** Has lanes started for it, or a worker of its own. */
export function enlist(s: number, band = bandOf(levelOf(s))): void {
  const epoch = load(board, Board.EPOCH) + 1;
  const old = schedulables.get(s, SchedWord.ENLISTED);
  const enlisted = (old >> Limit.BANDS === epoch ? old : epoch << Limit.BANDS) | (1 << band);
  if (enlisted === old || kindOf(s) === Kind.LOCAL) return;
  if (kindOf(s) === Kind.BOUND) {
    mark(MarkSet.BOUND, s);
    rouseService();
  } else askForLanes(schedulables.get(s, SchedWord.KIT), band);
  schedulables.store(s, SchedWord.ENLISTED, enlisted);
}

/** `arrival` is that of its oldest release. */
export function offer(s: number, arrival: number): void {
  if (kindOf(s) === Kind.POOLED) {
    const level = levelOf(s);
    const band = bandOf(level);
    enlist(s, band);
    mark(band, s);
    return dispatchSoon(level, keyOf(s, arrival));
  }
  const server = schedulables.get(s, SchedWord.SERVER);
  enlist(s);
  if (server === 0) return; // Its worker offers it when it starts.
  mark(MarkSet.DESKS + slotOf(server), s);
  afterwards(() => rouse(server));
}

export function offerIfWaiting(s: number): void {
  if (isWaiting(s)) offer(s, arrivalOf(oldest(s)));
}

export function spreadNews(): void {
  news.wakeAll();
}

/** To be called, under its lock, when a record may have stopped keeping the process alive. */
export function tellWitness(table: Table, index: number): void {
  if (table.get(index, RecordWord.WITNESS) === 0) return;
  table.store(index, RecordWord.WITNESS, 0);
  afterwards(spreadNews);
}
