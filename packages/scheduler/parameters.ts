/** Parameter objects live in shared memory, so a setter on any thread reaches every schedulable that is bound to one. */
import { checkInteger, checkOptions, show, typeError } from '../base/index.ts';
import { Priority } from '../os/index.ts';
import { checkHeapLimit } from '../threads/index.ts';
import { outdate } from './eligibility.ts';
import { defineHandle, forget, Handle, indexOf, refOf } from './handle.ts';
import { boundTo, nudge } from './jobs/reschedule.ts';
import { Kind, ParamWide, ParamWord } from './state/layout.ts';
import { collect, condemn, create, isCurrent } from './state/lifetime.ts';
import { settings } from './state/memory.ts';
import { locked } from './state/record-lock.ts';

/** To be called after a change. */
export function announce(parameters: Handle): void {
  const bound = boundTo(indexOf(parameters));
  for (const s of bound) nudge(s);
  for (const s of bound) outdate(s);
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
   * Makes this object and its copies on other threads unusable, so that it can be freed. Schedulables that are bound to it keep
   * its values. Only one that has been sent to another thread needs this.
   */
  destroy(): void {
    const index = indexOf(this);
    locked(settings, index, () => condemn(settings, indexOf(this)));
    forget(refOf(this));
    collect(settings, index);
  }

  /** Calls `destroy()`. */
  [Symbol.dispose](): void {
    if (isCurrent(refOf(this))) this.destroy();
  }
}

/** A priority that several schedulables can share. From 1 to 40; larger is more urgent. */
export class PriorityParameters extends Parameters {
  /** Give it to threads and handlers as their `priority`. */
  constructor(priority: number) {
    checkPriority(priority);
    super(create(settings, Kind.PRIORITY), true);
    settings.store(indexOf(this), ParamWord.PRIORITY, priority);
  }

  /** From 1 to 40; larger is more urgent. */
  getPriority(): number {
    return settings.load(indexOf(this), ParamWord.PRIORITY);
  }

  /** Changes it at once for every schedulable that has these parameters, running or not. */
  setPriority(priority: number): void {
    settings.store(indexOf(this), ParamWord.PRIORITY, checkPriority(priority));
    announce(this);
  }
}

/** A limit on the long-lived heap of a thread or a bound handler, from 16 MiB up. It is fixed when the worker starts. */
export class MemoryParameters extends Parameters {
  /** Give it to a thread or a bound handler as its `memory`. A worker that passes the limit dies. */
  constructor(limits: {
    /** For V8's old generation. Node's `--max-old-space-size` overrides it. */
    maxHeapBytes: number;
  }) {
    const { maxHeapBytes } = checkOptions(limits, ['maxHeapBytes'], 'MemoryParameters');
    checkHeapLimit(maxHeapBytes);
    super(create(settings, Kind.MEMORY), true);
    settings.storeBig(indexOf(this), ParamWide.MAX_HEAP_BYTES, BigInt(maxHeapBytes!));
  }

  /** The limit on V8's old generation. It cannot be changed. */
  getMaxHeapBytes(): number {
    return Number(settings.loadBig(indexOf(this), ParamWide.MAX_HEAP_BYTES));
  }
}

defineHandle({
  name: 'PriorityParameters',
  base: PriorityParameters,
  table: settings,
  kinds: [Kind.PRIORITY],
});
defineHandle({ name: 'MemoryParameters', base: MemoryParameters, table: settings, kinds: [Kind.MEMORY] });
