/** Checking parameter objects, and binding a schedulable's record to them. */
import { IllegalStateError, show, typeError } from '../base/index.ts';
import type { Class } from '../codec/index.ts';
import { checkHeapLimit } from '../threads/index.ts';
import { type Handle, indexOf, memoOf, refOf } from './handle.ts';
import { withRecord } from './jobs/events.ts';
import { hasRequestedLanes } from './jobs/offer.ts';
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

export type Link = SchedWord.SCHEDULING | SchedWord.RELEASE | SchedWord.MEMORY | SchedWord.GROUP;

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

/** Throws if the link cannot be changed now. The caller holds the lock. */
export function checkRelink(schedulable: SchedulableIndex, word: Link, parameters: Handle | null): void {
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
    'These parameters are of another clock than the fires that the handler has. Let those run first.',
    'ERR_WRONG_CLOCK',
  );
}

/** Makes all of the links, or throws and makes none. */
export function link(
  schedulable: Schedulable,
  links: readonly (readonly [Link, Handle | null])[],
  priority = 0,
): void {
  const memory = links.find(([word]) => word === SchedWord.MEMORY)?.[1];
  const heapMib = memory instanceof MemoryParameters ? checkHeapLimit(memory.getMaxHeapBytes()) : 0;
  const olds = withRecord(refOf(schedulable), (recordIndex) => {
    for (const [word, parameters] of links) checkRelink(recordIndex, word, parameters);
    for (const [, parameters] of links)
      if (parameters !== null)
        locked(resources, refOf(parameters).index, () => retain(resources, indexOf(parameters)));
    const [clock, periodic] = [clockOf(recordIndex), isPeriodic(recordIndex)];
    if (priority !== 0) schedulables.store(recordIndex, SchedWord.PRIORITY, priority);
    if (memory !== undefined) schedulables.store(recordIndex, SchedWord.HEAP_MIB, heapMib);
    const before = links.map(([word, parameters]) => {
      const index = parameters === null ? 0 : refOf(parameters).index;
      if (index !== 0) noteBinding(index, recordIndex);
      return schedulables.exchange(recordIndex, word, index);
    });
    if (clock !== clockOf(recordIndex) || periodic !== isPeriodic(recordIndex)) rebase(recordIndex);
    return before;
  });
  links.forEach(([word, parameters], i) => {
    if (parameters !== null || olds[i] !== 0) memoOf(schedulable)[word] = parameters;
    drop(resources, olds[i]);
  });
}
