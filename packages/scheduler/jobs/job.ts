/** One run of a schedulable, as its runner sees it. A record is not freed while it has a RUNNER. */
import { nowStamp, onExplorerReset } from '../../base/index.ts';
import { selfId, tracing, type Words } from '../../memory/index.ts';
import { osThread, ownCpuNs } from '../../os/index.ts';
import { isManual, stampOn } from '../state/clocks.ts';
import { notifyScheduler } from '../state/dirty-set.ts';
import { DirtySet } from '../state/global-layout.ts';
import {
  JobFlag,
  ParamWide,
  RecordKind,
  RecordWord,
  type SchedulableIndex,
  SchedWide,
  SchedWord,
} from '../state/layout.ts';
import { schedulables } from '../state/memory.ts';
import { clockOf, hasBudget, isSimulated, releaseKindOf, releaseWide } from '../state/parameters.ts';
import { locked, lockWord, unlockWord } from '../state/record-lock.ts';
import { arrivalOf, cameEarly, type Entry, oldest, removeOldest } from '../state/release-queue.ts';
import { meter } from './budget.ts';
import { checkGroupDeadline, checkJobDeadline, hasFlag, setFlag } from './deadlines.ts';
import { Measure, record, recordRun } from './histogram.ts';
import { dueStamp, makeRunnableIfWaiting, notifyIdleWaiter } from './offer.ts';
import { traceJobEnd, traceJobStart } from './tracing.ts';

/** Where no cost is set, CPU time is read for a first run, and then for one run in so many, but not too often. */
const SAMPLE_EVERY = 16;
const SAMPLE_GAP_NS = 2e6;
/** Stamps of this thread's last sample, and of the end of its last job if that was of the real-time clock. */
const last = { sample: -Infinity, end: -Infinity };
onExplorerReset(() => (last.sample = last.end = -Infinity));

const enum Reading {
  NONE,
  SAMPLE,
  METER,
}

function isTimeToSample(runs: number): boolean {
  const now = nowStamp();
  if (runs > 0 && now - last.sample < SAMPLE_GAP_NS) return false;
  last.sample = now;
  return true;
}

/** Whether it has no release parameters, no group and no manual clock. `at` is where its record starts. */
function isPlain(words: Words, at: number): boolean {
  return (
    (words[at + SchedWord.RELEASE] | words[at + SchedWord.GROUP] | words[at + SchedWord.SIMULATION]) === 0
  );
}

function noteDue(schedulable: SchedulableIndex, entry: Entry): void {
  if (releaseKindOf(schedulable) !== RecordKind.SPORADIC) return;
  const spaced =
    schedulables.getFloat(schedulable, SchedWide.LAST_DUE) +
    Number(releaseWide(schedulable, ParamWide.PERIOD));
  schedulables.setFloat(schedulable, SchedWide.LAST_DUE, cameEarly(entry) ? spaced : dueStamp(schedulable));
}

/** It has no field initialisers or `#private` members, which would keep V8 from inlining its constructor. */
export class Job {
  declare readonly index: SchedulableIndex;
  declare readonly generation: number;
  declare finished: boolean;
  /** Known once it has finished. */
  declare missed: boolean;
  declare private reading: Reading;
  declare private cpuStart: number | null;

  /** The caller holds the lock. With `straightOn`, the end of this thread's last job serves as its start. */
  constructor(schedulable: SchedulableIndex, arrival: number, straightOn = false) {
    const at = schedulables.at(schedulable);
    const { words, floats } = schedulables;
    const plain = isPlain(words, at);
    const runs = floats[(at >> 1) + SchedWide.COMPLETED];
    this.index = schedulable;
    this.finished = this.missed = false;
    this.reading = Reading.NONE;
    this.cpuStart = null;
    this.generation = words[at + RecordWord.GENERATION];
    if (!plain && hasBudget(schedulable)) this.reading = Reading.METER;
    else if ((runs & (SAMPLE_EVERY - 1)) === 0 && isTimeToSample(runs)) this.reading = Reading.SAMPLE;
    floats[(at >> 1) + SchedWide.ARRIVAL] = arrival;
    floats[(at >> 1) + SchedWide.STARTED] = !plain
      ? stampOn(clockOf(schedulable))
      : straightOn && last.end > arrival
        ? last.end
        : nowStamp();
    words[at + SchedWord.JOB] = this.reading === Reading.METER ? JobFlag.SELF_METERED : 0;
    words[at + SchedWord.THROTTLED] = 0;
    words[at + SchedWord.OS_THREAD] = osThread();
    words[at + SchedWord.RUNNER] = selfId();
    if (!plain && isSimulated(schedulable)) notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
  }

  /** Takes a waiting handler's oldest release. The caller holds the lock. */
  static ofHandler(schedulable: SchedulableIndex, entry = oldest(schedulable), straightOn = false): Job {
    if (schedulables.get(schedulable, SchedWord.RELEASE) !== 0) noteDue(schedulable, entry);
    const job = new Job(schedulable, arrivalOf(entry), straightOn);
    if (removeOldest(schedulable, 1)) setFlag(schedulable, JobFlag.MISSED); // After RUNNER is set, so a death in between loses no fire.
    return job;
  }

  /** The manual clock that must wait for whatever it fires, or 0. */
  simulation(): number {
    const release = schedulables.get(this.index, SchedWord.RELEASE);
    const clock = release === 0 ? 0 : locked(schedulables, this.index, () => clockOf(this.index));
    return schedulables.load(this.index, SchedWord.SIMULATION) || (isManual(clock) ? clock : 0);
  }

  /** To be called just before the user's code. */
  start(): void {
    if (tracing) traceJobStart(this.index);
    if (this.reading !== Reading.NONE) this.readStart();
  }

  private readStart(): void {
    const cpu = (this.cpuStart = ownCpuNs());
    if (this.reading === Reading.SAMPLE) return;
    locked(schedulables, this.index, () => {
      notifyScheduler(DirtySet.SCHEDULABLES, this.index);
      meter(this.index, cpu);
    });
  }

  /** Counts a miss or an overrun while the job still runs, so that its handler is released before this one goes idle. */
  private settleAccounts(): void {
    const [schedulable, start] = [this.index, this.cpuStart];
    const cpu = start === null ? null : ownCpuNs();
    locked(schedulables, schedulable, () => {
      if (cpu !== null && !Number.isNaN(cpu)) record(schedulable, Measure.CPU, cpu - start!);
      if (hasFlag(schedulable, JobFlag.METERED)) meter(schedulable, cpu ?? ownCpuNs());
      checkJobDeadline(schedulable);
      checkGroupDeadline(schedulable, false);
      this.missed = hasFlag(schedulable, JobFlag.MISSED);
    });
  }

  /** `then` is called under the lock, and must see to any release that is pending. */
  finish(failed: boolean, then: (schedulable: SchedulableIndex) => void = makeRunnableIfWaiting): void {
    const schedulable = this.index;
    const at = schedulables.at(schedulable);
    const { words, floats } = schedulables;
    if (this.cpuStart !== null || !isPlain(words, at)) this.settleAccounts();
    this.finished = true;
    lockWord(words, at + RecordWord.LOCK);
    try {
      const arrival = floats[(at >> 1) + SchedWide.ARRIVAL];
      const plain = isPlain(words, at);
      const now = plain ? nowStamp() : stampOn(clockOf(schedulable));
      last.end = plain ? now : -Infinity;
      recordRun(schedulable, floats[(at >> 1) + SchedWide.STARTED] - arrival, now - arrival);
      if (tracing) traceJobEnd(schedulable);
      closeJob(schedulable, failed);
      then(schedulable);
    } finally {
      unlockWord(words, at + RecordWord.LOCK);
    }
  }
}

/** Ends the running job, which may be that of a dead runner. The caller holds the lock. */
export function closeJob(schedulable: SchedulableIndex, failed: boolean): void {
  const at = schedulables.at(schedulable);
  const { words, floats } = schedulables;
  const idle = words[at + SchedWord.HEAD] === words[at + SchedWord.TAIL];
  const plain = isPlain(words, at);
  if (!plain && isSimulated(schedulable)) notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
  floats[(at >> 1) + SchedWide.COMPLETED]++;
  if (failed) floats[(at >> 1) + SchedWide.FAILURES]++;
  if (!plain) words[at + SchedWord.SLEEP_CLOCK] = 0;
  if (idle && !plain) words[at + SchedWord.SIMULATION] = 0;
  if (idle || !plain) notifyIdleWaiter(schedulables, schedulable);
  words[at + SchedWord.PARKED] = 0;
  words[at + SchedWord.RUNNER] = 0;
}
