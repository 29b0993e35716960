/**
 * The leader's pool of lanes for bound handlers: one lane for each handler. The leader is the service that is in
 * charge.
 */
import { allocateWords, load } from '../../memory/index.ts';
import { maxHeapMib } from '../../threads/index.ts';
import { hasRequestedLanes } from '../jobs/runnable.ts';
import type { DescriptorStore } from '../lanes/descriptor-store.ts';
import { drainDirty, markDirty } from '../state/dirty-set.ts';
import { DirtySet, GlobalWord, LaneWord } from '../state/global-layout.ts';
import { RecordKind, RecordWord, type SchedulableIndex, SchedWord } from '../state/layout.ts';
import { isCurrent, type Ref, refTo } from '../state/lifetime.ts';
import { globals, resources, schedulables } from '../state/memory.ts';
import { handlerTitle } from '../state/names.ts';
import type { DescriptorMessage } from '../state/own-descriptors.ts';
import { RecordCache } from '../state/record-cache.ts';
import { announceDisruption } from '../state/service-status.ts';
import type { LaneWorker } from './lane-worker.ts';
import { RestartLimit } from './restart-limit.ts';
import type { LanePoolOwner } from './worker-manager.ts';

function wantsLane(schedulable: SchedulableIndex): boolean {
  const word = (which: RecordWord): number => schedulables.load(schedulable, which);
  return (
    word(RecordWord.KIND) === RecordKind.BOUND &&
    word(RecordWord.DESTROYED) === 0 &&
    hasRequestedLanes(schedulable)
  );
}

export class BoundPool {
  readonly #owner: LanePoolOwner;
  readonly #descriptors: DescriptorStore;
  readonly #lanes = new Map<number, { handler: Ref; descriptor: number; lane: LaneWorker }>();
  readonly #restartLimits = new RecordCache<RestartLimit>(schedulables);

  constructor(owner: LanePoolOwner, descriptors: DescriptorStore) {
    this.#owner = owner;
    this.#descriptors = descriptors;
    for (let schedulable = schedulables.top(); schedulable > 0; schedulable--)
      if (wantsLane(schedulable)) markDirty(DirtySet.BOUND, schedulable);
  }

  /** Forwards a descriptor that arrives after its handler's lane has been started. */
  accept(message: DescriptorMessage): void {
    for (const { descriptor, lane } of this.#lanes.values())
      if (descriptor === message.index) lane.send({ descriptors: [message] });
  }

  review(): void {
    for (const { handler, lane } of this.#lanes.values()) if (!isCurrent(handler)) lane.wake();
    drainDirty(DirtySet.BOUND, (schedulable: SchedulableIndex) => this.#start(schedulable));
  }

  #start(schedulable: SchedulableIndex): void {
    const handler = refTo(schedulables, schedulable);
    const [descriptor, heapMib] = [
      schedulables.load(schedulable, SchedWord.DESCRIPTOR),
      schedulables.load(schedulable, SchedWord.HEAP_MIB),
    ];
    if (!wantsLane(schedulable) || !isCurrent(handler)) return;
    // The lane of an earlier handler with this index may still be running its clean-ups, and must not hold this one up.
    const earlier = this.#lanes.get(schedulable);
    if (earlier?.handler.generation === handler.generation) return;
    earlier?.lane.wake();
    const restartLimit =
      this.#restartLimits.get(schedulable, handler.generation) ??
      this.#restartLimits.set(handler, new RestartLimit());
    if (restartLimit.reached) {
      schedulables.store(schedulable, SchedWord.BROKEN, load(globals, GlobalWord.EPOCH) + 1);
      return announceDisruption();
    }
    const assignment = { index: schedulable, generation: handler.generation, descriptor };
    const lane = this.#owner.startLane(assignment, allocateWords(LaneWord.SIZE), heapMib || maxHeapMib(), {
      explainEarlyDeath: ({ death }) =>
        restartLimit.add() && isCurrent(handler)
          ? this.#owner.giveUp(
              `${handlerTitle(schedulable)} does not run, since its worker cannot be started`,
              death,
            )
          : '',
      remove: () => {
        if (this.#lanes.get(schedulable)?.handler === handler) this.#lanes.delete(schedulable);
        markDirty(DirtySet.BOUND, schedulable);
      },
    });
    this.#lanes.set(schedulable, { handler, descriptor, lane });
    const message = this.#descriptors.messages.get(
      descriptor,
      resources.load(descriptor, RecordWord.GENERATION),
    );
    if (message !== undefined) lane.send({ descriptors: [message] });
  }
}
