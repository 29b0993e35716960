/** A feasibility set and the runtime around it, as the analysis needs them. Changes that are being tried count as made. */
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
  /** Of its release parameters; FREE if it has none. */
  readonly release: RecordKind;
  /** Whether its cost is one that was seen. */
  readonly measured: boolean;
  /** Whether its group was given a start. */
  readonly deferred: boolean;
}

export interface Snapshot {
  readonly members: readonly SnapshotMember[];
  readonly platform: Platform;
}

const MIB = 2 ** 20;

/** The caller holds the schedulable's lock, which keeps its parameters from being freed. */
function linkOf(ref: Ref, word: SchedWord): number {
  const proposed = proposedValue<Handle>(ref, word);
  return proposed === undefined ? schedulables.get(ref.index, word) : refOf(proposed).index;
}

function valueOf(parameters: number, wide: ParamWide): bigint {
  if (parameters === 0) return 0n;
  return proposedValue<bigint>(refTo(resources, parameters), wide) ?? resources.loadBig(parameters, wide);
}

/** The priority that it has in the OS. A thread that Escapement did not start is left where the main thread is. */
function osLevelOf(schedulable: SchedulableIndex, band: number): number {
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

/** With `measured`, a cost is the longest that has been seen, and threads that have ended count too. */
export function takeSnapshot(policy: number, measured = false): Snapshot {
  const platform = platformFor(policy);
  const groups = new Map<number, Group | null>();
  const groupAt = (index: number): Group | null => {
    const [cost, period] = [valueOf(index, ParamWide.COST), valueOf(index, ParamWide.PERIOD)];
    if (!groups.has(index)) groups.set(index, cost === 0n ? null : { cost, period });
    return groups.get(index)!;
  };
  const read = (ref: SchedulableRef): SnapshotMember => {
    const [schedulable, release] = [ref.index, linkOf(ref, SchedWord.RELEASE)];
    const [kind, priority, period] = [
      kindOf(schedulable),
      priorityOf(schedulable),
      valueOf(release, ParamWide.PERIOD),
    ];
    const band = bandOf(platform.order === 'priority' ? priority : Priority.NORM);
    const start = valueOf(linkOf(ref, SchedWord.GROUP), ParamWide.START);
    const seen = measured ? summarize(schedulable, Measure.CPU) : null;
    const limit = Number(valueOf(linkOf(ref, SchedWord.MEMORY), ParamWide.MAX_HEAP_BYTES));
    return {
      name: nameOf(schedulable),
      kind,
      release: release === 0 ? RecordKind.FREE : resources.load(release, RecordWord.KIND),
      home: kind === RecordKind.POOLED ? 'lane' : kind === RecordKind.LOCAL ? 'loop' : 'thread',
      priority,
      level: osLevelOf(schedulable, band),
      band,
      deferred: start > 0n || start < -1n,
      measured: !!seen?.count,
      cost: seen?.count ? BigInt(Math.round(seen.max * 1e6) || 1) : valueOf(release, ParamWide.COST),
      period: period || null,
      deadline: valueOf(release, ParamWide.DEADLINE) || period || null,
      group: groupAt(linkOf(ref, SchedWord.GROUP)),
      heapBytes:
        kind === RecordKind.THREAD || kind === RecordKind.BOUND ? limit || platform.laneHeapBytes : 0,
    };
  };
  const members = membersOf(policy, measured).flatMap((ref) =>
    locked(schedulables, ref.index, () => (isCurrent(ref) ? [read(ref)] : [])),
  );
  return { members, platform };
}
