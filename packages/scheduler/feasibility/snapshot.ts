/**
 * Copies a feasibility set and the runtime's configuration into the analysis's model. Proposed changes count as made.
 */
import { totalmem } from 'node:os';
import { load } from '../../memory/index.ts';
import { managedPriorityOf, OsMode, osMode, Priority } from '../../os/index.ts';
import { maxHeapMib, usableCores } from '../../threads/index.ts';
import { type Handle, refOf } from '../handle.ts';
import { Measure, summarize } from '../jobs/histogram.ts';
import { BAND_PRIORITIES, bandOf, maxActiveLanes } from '../state/bands.ts';
import { GlobalWord } from '../state/global-layout.ts';
import {
  ParamWide,
  Policy,
  RecordKind,
  RecordWord,
  type SchedulableIndex,
  SchedWord,
} from '../state/layout.ts';
import { isCurrent, type Ref, refTo, type SchedulableRef } from '../state/lifetime.ts';
import { globals, resources, schedulables } from '../state/memory.ts';
import { nameOf } from '../state/names.ts';
import { kindOf, priorityOf } from '../state/parameters.ts';
import { locked } from '../state/record-lock.ts';
import { membersOf } from './feasibility-set.ts';
import type { Group, Member, Platform } from './model.ts';
import { proposedValue } from './proposal.ts';

export interface SnapshotMember extends Member {
  readonly kind: RecordKind;
  /** The kind of the member's release parameters, or FREE if it has none. */
  readonly release: RecordKind;
  /** Whether the cost was measured, and not declared. */
  readonly measured: boolean;
  /** Whether the member's group was given a start time or delay. */
  readonly groupHasStart: boolean;
}

export interface Snapshot {
  readonly members: readonly SnapshotMember[];
  readonly platform: Platform;
}

const MIB = 2 ** 20;

/** The caller holds the schedulable's lock, which keeps its parameters from being freed. */
function boundIndexOf(ref: Ref, word: SchedWord): number {
  const proposed = proposedValue<Handle>(ref, word);
  return proposed === undefined ? schedulables.get(ref.index, word) : refOf(proposed).index;
}

function valueOf(parameters: number, wide: ParamWide): bigint {
  if (parameters === 0) return 0n;
  return proposedValue<bigint>(refTo(resources, parameters), wide) ?? resources.loadBig(parameters, wide);
}

/** The schedulable's priority in the OS. A thread that Escapement did not start keeps the main thread's OS priority. */
function osPriorityOf(schedulable: SchedulableIndex, band: number): number {
  const [mode, kind] = [osMode(), kindOf(schedulable)];
  if (mode === OsMode.OFF) return Priority.NORM;
  if (kind === RecordKind.POOLED) return BAND_PRIORITIES[band];
  if (kind === RecordKind.THREAD || kind === RecordKind.BOUND) return priorityOf(schedulable);
  const managed =
    kind === RecordKind.LOCAL
      ? managedPriorityOf(schedulables.get(schedulable, SchedWord.HOME_THREAD))
      : null;
  return managed ?? (mode === OsMode.FIFO ? Priority.NORM : Priority.MAX);
}

function platformFor(policy: number): Platform {
  const ranking: Policy = policy & Policy.MASK;
  return {
    order: ranking === Policy.PRIORITY ? 'priority' : ranking === Policy.EDF ? 'deadline' : 'unknown',
    cores: usableCores(),
    lanes: maxActiveLanes(),
    preempt: load(globals, GlobalWord.NO_PREEMPTION) === 0,
    // With no limit from a container, Node gives 0, undefined or a number that is far too large.
    memoryBytes: Math.min(totalmem(), process.constrainedMemory() || Infinity),
    laneHeapBytes: (maxHeapMib() ?? 0) * MIB,
  };
}

/** With `measured`, each cost is the longest measured so far, and threads that have ended count too. */
export function takeSnapshot(policy: number, measured = false): Snapshot {
  const platform = platformFor(policy);
  const groups = new Map<number, Group | null>();
  const groupAt = (index: number): Group | null => {
    const [cost, period] = [valueOf(index, ParamWide.COST), valueOf(index, ParamWide.PERIOD)];
    if (!groups.has(index)) groups.set(index, cost === 0n ? null : { cost, period });
    return groups.get(index)!;
  };
  const read = (ref: SchedulableRef): SnapshotMember => {
    const [schedulable, release] = [ref.index, boundIndexOf(ref, SchedWord.RELEASE)];
    const [kind, priority, period] = [
      kindOf(schedulable),
      priorityOf(schedulable),
      valueOf(release, ParamWide.PERIOD),
    ];
    const band = bandOf(platform.order === 'priority' ? priority : Priority.NORM);
    const start = valueOf(boundIndexOf(ref, SchedWord.GROUP), ParamWide.START);
    const cpuStats = measured ? summarize(schedulable, Measure.CPU) : null;
    const limit = Number(valueOf(boundIndexOf(ref, SchedWord.MEMORY), ParamWide.MAX_HEAP_BYTES));
    return {
      name: nameOf(schedulable),
      kind,
      release: release === 0 ? RecordKind.FREE : resources.load(release, RecordWord.KIND),
      runsOn: kind === RecordKind.POOLED ? 'lane' : kind === RecordKind.LOCAL ? 'loop' : 'thread',
      priority,
      osPriority: osPriorityOf(schedulable, band),
      band,
      groupHasStart: start > 0n || start < -1n,
      measured: !!cpuStats?.count,
      cost: cpuStats?.count ? BigInt(Math.round(cpuStats.max * 1e6) || 1) : valueOf(release, ParamWide.COST),
      period: period || null,
      deadline: valueOf(release, ParamWide.DEADLINE) || period || null,
      group: groupAt(boundIndexOf(ref, SchedWord.GROUP)),
      heapBytes:
        kind === RecordKind.THREAD || kind === RecordKind.BOUND ? limit || platform.laneHeapBytes : 0,
    };
  };
  const members = membersOf(policy, measured).flatMap((ref) =>
    locked(schedulables, ref.index, () => (isCurrent(ref) ? [read(ref)] : [])),
  );
  return { members, platform };
}
