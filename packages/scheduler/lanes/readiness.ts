/** Waits until a handler's task has been loaded on the lanes that may run it. */
import { IllegalStateError } from '../../base/index.ts';
import { HANDLERS_BLOCKER, isAlive, load, PENDING, type Pending, type Wait } from '../../memory/index.ts';
import { withRecord } from '../jobs/events.ts';
import { levelOf } from '../jobs/runnable.ts';
import { bandAt, bandOf, countLanes, liveLanes, maxActiveLanes } from '../state/bands.ts';
import { BandWord, GlobalWord, Health, LaneState } from '../state/global-layout.ts';
import { DescriptorWord, RecordKind, type SchedulableIndex, SchedWord } from '../state/layout.ts';
import type { SchedulableRef } from '../state/lifetime.ts';
import { globals, resources, schedulables, statusChanged } from '../state/memory.ts';
import { handlerTitle } from '../state/names.ts';
import { kindOf } from '../state/parameters.ts';
import { isStranded } from '../timers/activity.ts';
import { descriptorError, descriptorLoss } from './task-descriptors.ts';

function isRunning(id: number): boolean {
  return id !== 0 && isAlive(id);
}

/**
 * Whether the band's lanes have started and have loaded the descriptor. READY alone is not enough: another handler may
 * share the descriptor, so READY may have been set before the lanes requested for this handler were started.
 */
function lanesAreReady(descriptor: number, band: number): boolean {
  if ((resources.load(descriptor, DescriptorWord.READY) & (1 << band)) === 0) return false;
  const full = load(globals, bandAt(band) + BandWord.HEALTH) !== Health.OK;
  const wanted = Math.min(load(globals, bandAt(band) + BandWord.HANDLERS), maxActiveLanes() + 1);
  return (full || liveLanes(band) >= wanted) && countLanes(band, LaneState.STARTING) === 0;
}

/**
 * A wait that succeeds when the task has been loaded, and throws if it cannot be. `requestLanes` must have been called.
 */
export function readiness(handler: SchedulableRef): Wait<true> {
  const epoch = load(globals, GlobalWord.EPOCH);
  const check = (schedulable: SchedulableIndex): true | Pending => {
    if (kindOf(schedulable) === RecordKind.LOCAL) {
      if (!isStranded(schedulable)) return true;
      throw new IllegalStateError(`${handlerTitle(schedulable)} is local to a thread that has ended.`);
    }
    if (epoch !== load(globals, GlobalWord.EPOCH)) {
      throw new IllegalStateError(`${handlerTitle(schedulable)} was not ready before shutdown().`);
    }
    const descriptor = schedulables.get(schedulable, SchedWord.DESCRIPTOR);
    const error = descriptorError(descriptor) ?? descriptorLoss(descriptor);
    if (error !== undefined) throw error;
    if (isStranded(schedulable)) {
      throw new IllegalStateError(
        `${handlerTitle(schedulable)} has no worker to run it. The reason has been printed.`,
      );
    }
    const bound = kindOf(schedulable) === RecordKind.BOUND;
    const loaded = bound
      ? isRunning(schedulables.get(schedulable, SchedWord.HOME_THREAD))
      : lanesAreReady(descriptor, bandOf(levelOf(schedulable)));
    return (loaded && isRunning(load(globals, GlobalWord.SCHEDULER))) || PENDING;
  };
  return {
    attempt: () => withRecord(handler, check),
    sets: [statusChanged],
    exclusive: false,
    blocker: HANDLERS_BLOCKER,
  };
}
