/** Parameter objects live in shared memory, so a setter on any thread reaches every schedulable that is bound to one. */
import { checkInteger, checkOptions, show, typeError } from '../base/index.ts';
import { Priority } from '../os/index.ts';
import { checkHeapLimit } from '../threads/index.ts';
import { invalidateEligibility } from './eligibility.ts';
import { defineHandle, Handle, indexOf, refOf, unregisterOwner } from './handle.ts';
import { boundTo, reschedule } from './jobs/reschedule.ts';
import { ParamWide, ParamWord, RecordKind } from './state/layout.ts';
import { freeIfUnused, create, isCurrent, markDestroyed } from './state/lifetime.ts';
import { resources } from './state/memory.ts';
import { locked } from './state/record-lock.ts';

/**
 * Call this after changing a parameter object. It applies the change to every schedulable that is bound to the object.
 */
export function propagateChange(parameters: Handle): void {
  const bound = boundTo(indexOf(parameters));
  for (const schedulable of bound) reschedule(schedulable);
  for (const schedulable of bound) invalidateEligibility(schedulable);
}

function checkPriority(priority: unknown): number {
  return checkInteger(priority, 'A priority', Priority.MIN, Priority.MAX);
}

export function checkScheduling(priority: unknown): number | PriorityParameters {
  if (priority instanceof PriorityParameters) return (indexOf(priority), priority);
  if (typeof priority === 'number') return checkPriority(priority);
  throw typeError(`priority must be a number or PriorityParameters, not ${show(priority)}.`);
}

export abstract class Parameters extends Handle implements Disposable {
  /**
   * Makes this object and its copies on other threads unusable, so that its shared memory can be freed. Schedulables
   * that are bound to the parameters keep their values. You need this only for parameters that have been sent to
   * another thread.
   */
  destroy(): void {
    const index = indexOf(this);
    locked(resources, index, () => markDestroyed(resources, indexOf(this)));
    unregisterOwner(refOf(this));
    freeIfUnused(resources, index);
  }

  /** Calls `destroy()`. */
  [Symbol.dispose](): void {
    if (isCurrent(refOf(this))) this.destroy();
  }
}

/** A priority that several schedulables can share. From 1 to 40; larger is more urgent. */
export class PriorityParameters extends Parameters {
  /** Pass the new object as the `priority` option of threads and handlers. */
  constructor(priority: number) {
    checkPriority(priority);
    super(create(resources, RecordKind.PRIORITY), true);
    resources.store(indexOf(this), ParamWord.PRIORITY, priority);
  }

  /** From 1 to 40; larger is more urgent. */
  getPriority(): number {
    return resources.load(indexOf(this), ParamWord.PRIORITY);
  }

  /** Changes the priority at once for every schedulable that has these parameters, running or not. */
  setPriority(priority: number): void {
    resources.store(indexOf(this), ParamWord.PRIORITY, checkPriority(priority));
    propagateChange(this);
  }
}

/** A limit on the long-lived heap of a thread or a bound handler, from 16 MiB up. It is fixed when the worker starts. */
export class MemoryParameters extends Parameters {
  /**
   * Pass the new object as the `memory` option of a thread or a bound handler. A worker that exceeds the limit dies.
   */
  constructor(limits: {
    /** For V8's old generation. Node's `--max-old-space-size` overrides it. */
    maxHeapBytes: number;
  }) {
    const { maxHeapBytes } = checkOptions(limits, ['maxHeapBytes'], 'MemoryParameters');
    checkHeapLimit(maxHeapBytes);
    super(create(resources, RecordKind.MEMORY), true);
    resources.storeBig(indexOf(this), ParamWide.MAX_HEAP_BYTES, BigInt(maxHeapBytes!));
  }

  /** The limit on V8's old generation. It cannot be changed. */
  getMaxHeapBytes(): number {
    return Number(resources.loadBig(indexOf(this), ParamWide.MAX_HEAP_BYTES));
  }
}

defineHandle({
  name: 'PriorityParameters',
  base: PriorityParameters,
  table: resources,
  kinds: [RecordKind.PRIORITY],
});
defineHandle({
  name: 'MemoryParameters',
  base: MemoryParameters,
  table: resources,
  kinds: [RecordKind.MEMORY],
});
