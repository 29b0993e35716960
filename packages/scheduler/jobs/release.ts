/**
 * Releasing a handler.
 *
 * R1  A release takes effect when it joins the handler's queue, under the handler's lock. The same lock guards RUNNER,
 *     so a handler never overlaps itself.
 */
import { nowStamp, onRewind } from '../../base/index.ts';
import { add, store } from '../../memory/index.ts';
import { isManual, stampOn } from '../state/clocks.ts';
import { tellScheduler } from '../state/dirty-set.ts';
import { Board, MarkSet } from '../state/global-layout.ts';
import { Excess, Kind, ParamWide, ParamWord, RecordWord, SchedWide, SchedWord } from '../state/layout.ts';
import { isOrphan } from '../state/lifetime.ts';
import { board, schedulables, settings } from '../state/memory.ts';
import {
  clockOf,
  involve,
  isSimulated,
  isWatched,
  releaseKindOf,
  releaseWide,
  releaseWord,
} from '../state/parameters.ts';
import { afterwards, lock, tryLock, unlock } from '../state/record-lock.ts';
import { append, judgedCount, pendingCount, removeOldest, replaceNewest } from '../state/release-queue.ts';
import { offer, offerIfWaiting, tellWitness } from './offer.ts';

export const enum Verdict {
  /** Or dropped, by a policy that makes no complaint. */
  ACCEPTED,
  OVERFLOW,
  VIOLATION,
  NO_ROOM,
}

/** Why a handler is released. */
export interface Cause {
  /** The manual clock that must wait for the run, or 0. */
  readonly simulation: number;
  /** When a timer was due, as a stamp of `clock`. NaN means now. */
  readonly stamp: number;
  readonly clock: number;
}

export const DIRECT: Cause = { simulation: 0, stamp: NaN, clock: 0 };

export function causedBy(simulation: number): Cause {
  return simulation === 0 ? DIRECT : { simulation, stamp: NaN, clock: 0 };
}

function refuse(s: number, arrival: number, policy: Excess, verdict: Verdict): Verdict {
  const pending = pendingCount(s) > 0;
  schedulables.count(s, SchedWide.DROPPED);
  if (policy === Excess.REPLACE && (pending || schedulables.get(s, SchedWord.RUNNER) !== 0)) {
    offerIfWaiting(s);
    if (pending) replaceNewest(s, arrival);
    else schedulables.setFloat(s, SchedWide.ARRIVAL, arrival);
    schedulables.setFloat(s, SchedWide.LAST_ARRIVAL, arrival);
  }
  return policy === Excess.EXCEPT ? verdict : Verdict.ACCEPTED;
}

/** R1 */
function enqueue(s: number, at: number, arrival: number, early: boolean): Verdict {
  const { words } = schedulables;
  const idle =
    words[at + SchedWord.HEAD] === words[at + SchedWord.TAIL] &&
    /* @fault handler-not-running */ words[at + SchedWord.RUNNER] === 0;
  if (idle) offer(s, arrival); // L1
  if (append(s, arrival, add(board, Board.SEQUENCE, 1), early)) return Verdict.ACCEPTED;
  return refuse(s, arrival, Excess.EXCEPT, Verdict.NO_ROOM);
}

function releaseByRules(s: number, cause: Cause): Verdict {
  if (isOrphan(s)) return refuse(s, NaN, Excess.IGNORE, Verdict.ACCEPTED);
  const clock = clockOf(s);
  const last = schedulables.getFloat(s, SchedWide.LAST_ARRIVAL);
  const arrival = Math.max(cause.clock === clock && cause.stamp >= 0 ? cause.stamp : stampOn(clock), last);
  const pending = pendingCount(s);
  const kind = releaseKindOf(s);
  const early = kind === Kind.SPORADIC && arrival < last + Number(releaseWide(s, ParamWide.PERIOD));
  if (kind === Kind.APERIODIC || kind === Kind.SPORADIC) {
    const [violation, overflow] = [
      releaseWord(s, ParamWord.ON_VIOLATION),
      releaseWord(s, ParamWord.ON_OVERFLOW),
    ];
    if (early && violation !== Excess.SAVE) return refuse(s, arrival, violation, Verdict.VIOLATION);
    if (overflow !== Excess.SAVE && pending >= releaseWord(s, ParamWord.QUEUE_LENGTH)) {
      return refuse(s, arrival, overflow, Verdict.OVERFLOW);
    }
  }
  if (cause.simulation !== 0) involve(s, cause.simulation);
  // With an older release still unjudged, the scheduler worker already has an earlier deadline to wake for.
  if (isWatched(s) && (judgedCount(s) === pending || isSimulated(s))) tellScheduler(MarkSet.SCHEDULABLES, s);
  const verdict = enqueue(s, schedulables.at(s), arrival, early);
  if (verdict === Verdict.ACCEPTED && kind !== Kind.FREE)
    schedulables.setFloat(s, SchedWide.LAST_ARRIVAL, arrival);
  return verdict;
}

/** The caller holds the lock. */
export function release(s: number, cause: Cause): Verdict {
  const at = schedulables.at(s);
  const { words } = schedulables;
  if (words[at + RecordWord.DESTROYED] === 1) return Verdict.ACCEPTED;
  const ruled =
    (words[at + SchedWord.RELEASE] | words[at + SchedWord.SIMULATION] | cause.simulation | cause.clock) !== 0;
  if (ruled || words[at + RecordWord.KIND] === Kind.LOCAL) return releaseByRules(s, cause);
  return enqueue(s, at, cause.stamp >= 0 ? cause.stamp : nowStamp(), false);
}

/** Takes away up to `count` of the oldest pending releases. The caller holds the lock. */
export function withdraw(s: number, count: number): void {
  if (isWatched(s)) tellScheduler(MarkSet.SCHEDULABLES, s);
  offerIfWaiting(s); // Its rank may change.
  tellWitness(schedulables, s);
  const taken = Math.min(count, pendingCount(s));
  removeOldest(s, taken);
  schedulables.count(s, SchedWide.WITHDRAWN, taken);
}

export interface Delivery {
  readonly index: number;
  readonly generation: number;
  readonly cause: Cause;
}

/** On the scheduler worker, the releases that it has yet to make (L4). */
let backlog: Delivery[] | null = null;
let gathering = false;
onRewind(() => ([backlog, gathering] = [null, false]));

export function keepBacklog(): Delivery[] {
  return (backlog = []);
}

/** Every release that `action` would make joins the backlog instead. */
export function gatherReleases(action: () => void): void {
  gathering = true;
  action();
  gathering = false;
}

function putOff(list: Delivery[], delivery: Delivery): void {
  store(board, Board.BACKLOG, 1);
  list.push(delivery);
}

function releaseAndUnlock(index: number, generation: number, cause: Cause): Verdict {
  try {
    const current = schedulables.get(index, RecordWord.GENERATION) === generation;
    return current ? release(index, cause) : Verdict.ACCEPTED;
  } finally {
    unlock(schedulables, index);
  }
}

/** Returns false if another thread has the handler's lock. */
export function tryDeliver({ index, generation, cause }: Delivery): boolean {
  if (!tryLock(schedulables, index)) return false;
  releaseAndUnlock(index, generation, cause);
  return true;
}

/** Releases a handler, unless it has been destroyed. */
export function deliver(index: number, generation: number, cause: Cause): Verdict {
  if (backlog === null) {
    lock(schedulables, index);
    return releaseAndUnlock(index, generation, cause);
  }
  const delivery = { index, generation, cause };
  if (gathering || !tryDeliver(delivery)) putOff(backlog, delivery);
  return Verdict.ACCEPTED;
}

/** Releases the miss or overrun handler of `parameters`, for the sake of `s`, once the lock of `s` is let go. */
export function raise(s: number, parameters: number, which: ParamWord): void {
  const index = settings.load(parameters, which);
  if (index === 0) return;
  const generation = schedulables.load(index, RecordWord.GENERATION);
  if (settings.load(parameters, which) !== index) return raise(s, parameters, which);
  const clock = settings.load(parameters, ParamWord.CLOCK);
  const cause = causedBy(isManual(clock) ? clock : schedulables.get(s, SchedWord.SIMULATION));
  if (backlog === null) afterwards(() => deliver(index, generation, cause));
  else putOff(backlog, { index, generation, cause });
}
