/**
 * A *job* is one run of a schedulable, and its *runner* is the thread that runs it. This is the runner's side of a job.
 * A record is not freed while it has a RUNNER.
 */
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
import { dueStamp, makeRunnableIfWaiting, notifyIdleWaiter } from './runnable.ts';
import { traceJobEnd, traceJobStart } from './tracing.ts';

/**
 * If no cost is set, CPU time is only sampled: for a schedulable's first job, and then for one job in SAMPLE_EVERY if
 * this thread has taken no sample for SAMPLE_GAP_NS.
 */
const SAMPLE_EVERY = 16;
const SAMPLE_GAP_NS = 2e6;
/** Stamps of this thread's last sample, and of the end of its last job if that job's schedulable `isPlain`. */
const last = { sample: -Infinity, end: -Infinity };
onExplorerReset(() => (last.sample = last.end = -Infinity));

const enum CpuReading {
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

/** Whether the schedulable whose record starts at `at` has no release parameters, no group and no manual clock. */
function isPlain(words: Words, at: number): boolean {
  return (
    (words[at + SchedWord.RELEASE] | words[at + SchedWord.GROUP] | words[at + SchedWord.SIMULATION]) === 0
  );
}

function recordDueStamp(schedulable: SchedulableIndex, entry: Entry): void {
  if (releaseKindOf(schedulable) !== RecordKind.SPORADIC) return;
  const spaced =
    schedulables.getFloat(schedulable, SchedWide.LAST_DUE) +
    Number(releaseWide(schedulable, ParamWide.PERIOD));
  schedulables.setFloat(schedulable, SchedWide.LAST_DUE, cameEarly(entry) ? spaced : dueStamp(schedulable));
}

/** This class has no field initialisers or `#private` members, which would keep V8 from inlining its constructor. */
export class Job {
  declare readonly index: SchedulableIndex;
  declare readonly generation: number;
  declare finished: boolean;
  /** Whether the job missed its deadline. Valid once the job has finished. */
  declare missed: boolean;
  declare private reading: CpuReading;
  declare private cpuStartNs: number | null;

  /**
   * The caller holds the lock. With `backToBack`, the end of this thread's last job is used as this job's start, which
   * saves reading the clock.
   */
  constructor(schedulable: SchedulableIndex, arrival: number, backToBack = false) {
    const at = schedulables.at(schedulable);
    const { words, floats } = schedulables;
    const plain = isPlain(words, at);
    const runs = floats[(at >> 1) + SchedWide.COMPLETED];
    this.index = schedulable;
    this.finished = this.missed = false;
    this.reading = CpuReading.NONE;
    this.cpuStartNs = null;
    this.generation = words[at + RecordWord.GENERATION];
    if (!plain && hasBudget(schedulable)) this.reading = CpuReading.METER;
    else if ((runs & (SAMPLE_EVERY - 1)) === 0 && isTimeToSample(runs)) this.reading = CpuReading.SAMPLE;
    floats[(at >> 1) + SchedWide.ARRIVAL] = arrival;
    floats[(at >> 1) + SchedWide.STARTED] = !plain
      ? stampOn(clockOf(schedulable))
      : backToBack && last.end > arrival
        ? last.end
        : nowStamp();
    words[at + SchedWord.JOB] = this.reading === CpuReading.METER ? JobFlag.SELF_METERED : 0;
    words[at + SchedWord.THROTTLED] = 0;
    words[at + SchedWord.OS_THREAD] = osThread();
    words[at + SchedWord.RUNNER] = selfId();
    if (!plain && isSimulated(schedulable)) notifyScheduler(DirtySet.SCHEDULABLES, schedulable);
  }

  /** Takes a waiting handler's oldest release. The caller holds the lock. */
  static ofHandler(schedulable: SchedulableIndex, entry = oldest(schedulable), backToBack = false): Job {
    if (schedulables.get(schedulable, SchedWord.RELEASE) !== 0) recordDueStamp(schedulable, entry);
    const job = new Job(schedulable, arrivalOf(entry), backToBack);
    // The release is removed after RUNNER is set, so a death in between loses no fire.
    if (removeOldest(schedulable, 1)) setFlag(schedulable, JobFlag.MISSED);
    return job;
  }

  /** The manual clock that must wait for the handlers that this job releases, or 0. */
  simulation(): number {
    const release = schedulables.get(this.index, SchedWord.RELEASE);
    const clock = release === 0 ? 0 : locked(schedulables, this.index, () => clockOf(this.index));
    return schedulables.load(this.index, SchedWord.SIMULATION) || (isManual(clock) ? clock : 0);
  }

  /** To be called just before the user's code. */
  start(): void {
    if (tracing) traceJobStart(this.index);
    if (this.reading !== CpuReading.NONE) this.readCpuAtStart();
  }

  private readCpuAtStart(): void {
    const cpuNs = (this.cpuStartNs = ownCpuNs());
    if (this.reading === CpuReading.SAMPLE) return;
    locked(schedulables, this.index, () => {
      notifyScheduler(DirtySet.SCHEDULABLES, this.index);
      meter(this.index, cpuNs);
    });
  }

  /**
   * Counts a miss or an overrun while the job still counts as running, so that the miss or overrun handler is released
   * before this schedulable goes idle.
   */
  private checkCostAndDeadlines(): void {
    const [schedulable, start] = [this.index, this.cpuStartNs];
    const cpuNs = start === null ? null : ownCpuNs();
    locked(schedulables, schedulable, () => {
      if (cpuNs !== null && !Number.isNaN(cpuNs)) record(schedulable, Measure.CPU, cpuNs - start!);
      if (hasFlag(schedulable, JobFlag.METERED)) meter(schedulable, cpuNs ?? ownCpuNs());
      checkJobDeadline(schedulable);
      checkGroupDeadline(schedulable, false);
      this.missed = hasFlag(schedulable, JobFlag.MISSED);
    });
  }

  /** Ends the job. `then` is called under the lock, and must arrange for any pending release to run. */
  finish(failed: boolean, then: (schedulable: SchedulableIndex) => void = makeRunnableIfWaiting): void {
    const schedulable = this.index;
    const at = schedulables.at(schedulable);
    const { words, floats } = schedulables;
    if (this.cpuStartNs !== null || !isPlain(words, at)) this.checkCostAndDeadlines();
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

/** Records the end of the running job, whose runner may have died. The caller holds the lock. */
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
