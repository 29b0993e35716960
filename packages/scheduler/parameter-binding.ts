/** Validates parameter objects, and binds a schedulable's record to them. */
import { IllegalStateError, show, typeError } from '../base/index.ts';
import type { Class } from '../codec/index.ts';
import { checkHeapLimit } from '../threads/index.ts';
import { type Handle, indexOf, localStateOf, refOf } from './handle.ts';
import { withRecord } from './jobs/events.ts';
import { hasRequestedLanes } from './jobs/runnable.ts';
import { isPeriodic, rebase } from './jobs/periodic.ts';
import { isUnderway, noteBinding } from './jobs/reschedule.ts';
import { MemoryParameters } from './parameters.ts';
import { ProcessingGroupParameters, ReleaseParameters } from './release-parameters.ts';
import type { Schedulable } from './schedulable.ts';
import { ParamWord, RecordKind, type SchedulableIndex, SchedWord } from './state/layout.ts';
import { drop, retain } from './state/lifetime.ts';
import { resources, schedulables } from './state/memory.ts';
import { clockOf, isHandler } from './state/parameters.ts';
import { locked } from './state/record-lock.ts';

/** A word of a schedulable's record that holds the index of a parameter object. */
export type BindingWord = SchedWord.SCHEDULING | SchedWord.RELEASE | SchedWord.MEMORY | SchedWord.GROUP;

function checkParameters<T extends Handle>(
  value: unknown,
  type: Class<T>,
  what: string,
  name: string,
): T | null {
  if (value === null || value === undefined) return null;
  if (value instanceof type) return (indexOf(value), value);
  throw typeError(`${what} must be ${name} or null, not ${show(value)}.`);
}

export function checkRelease(value: unknown): ReleaseParameters | null {
  return checkParameters(
    value,
    ReleaseParameters,
    'release',
    'PeriodicParameters, AperiodicParameters, SporadicParameters',
  );
}

export function checkGroup(value: unknown): ProcessingGroupParameters | null {
  return checkParameters(value, ProcessingGroupParameters, 'group', 'ProcessingGroupParameters');
}

export function checkMemory(value: unknown, kind: RecordKind): MemoryParameters | null {
  const memory = checkParameters(value, MemoryParameters, 'memory', 'MemoryParameters');
  if (memory === null || kind === RecordKind.THREAD || kind === RecordKind.BOUND) return memory;
  throw typeError(
    'A heap limit needs a worker of its own. Use a BoundAsyncEventHandler or a RealtimeThread, or limit every lane with ' +
      'configure({ maxHeapBytes }).',
  );
}

/** Throws if the binding cannot be changed now. The caller holds the schedulable's lock. */
export function checkRebind(
  schedulable: SchedulableIndex,
  word: BindingWord,
  parameters: Handle | null,
): void {
  const index = parameters === null ? 0 : refOf(parameters).index;
  if (index === schedulables.get(schedulable, word)) return;
  if (
    word === SchedWord.MEMORY &&
    (isHandler(schedulable) ? hasRequestedLanes(schedulable) : isUnderway(schedulable))
  ) {
    throw new IllegalStateError('A heap limit is fixed when the worker starts. Set it before that.');
  }
  if (word !== SchedWord.RELEASE || !isHandler(schedulable) || !isUnderway(schedulable)) return;
  if (clockOf(schedulable) === (index === 0 ? 0 : resources.load(index, ParamWord.CLOCK))) return;
  throw typeError(
    "These parameters use a different clock from the handler's pending or running fires. Let those fires finish first.",
    'ERR_WRONG_CLOCK',
  );
}

/** Makes all of the bindings, or throws and makes none. A `priority` other than 0 is stored too. */
export function bindParameters(
  schedulable: Schedulable,
  bindings: readonly (readonly [BindingWord, Handle | null])[],
  priority = 0,
): void {
  const memory = bindings.find(([word]) => word === SchedWord.MEMORY)?.[1];
  const heapMib = memory instanceof MemoryParameters ? checkHeapLimit(memory.getMaxHeapBytes()) : 0;
  const oldIndexes = withRecord(refOf(schedulable), (recordIndex) => {
    for (const [word, parameters] of bindings) checkRebind(recordIndex, word, parameters);
    for (const [, parameters] of bindings)
      if (parameters !== null)
        locked(resources, refOf(parameters).index, () => retain(resources, indexOf(parameters)));
    const [clock, periodic] = [clockOf(recordIndex), isPeriodic(recordIndex)];
    if (priority !== 0) schedulables.store(recordIndex, SchedWord.PRIORITY, priority);
    if (memory !== undefined) schedulables.store(recordIndex, SchedWord.HEAP_MIB, heapMib);
    const before = bindings.map(([word, parameters]) => {
      const index = parameters === null ? 0 : refOf(parameters).index;
      if (index !== 0) noteBinding(index, recordIndex);
      return schedulables.exchange(recordIndex, word, index);
    });
    if (clock !== clockOf(recordIndex) || periodic !== isPeriodic(recordIndex)) rebase(recordIndex);
    return before;
  });
  bindings.forEach(([word, parameters], i) => {
    if (parameters !== null || oldIndexes[i] !== 0) localStateOf(schedulable)[word] = parameters;
    drop(resources, oldIndexes[i]);
  });
}
