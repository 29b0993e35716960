/** Whether a handler's task has been loaded wherever it may run. */
import { IllegalStateError } from '../../base/index.ts';
import { HANDLERS, isAlive, load, PENDING, type Pending, type Wait } from '../../memory/index.ts';
import { withRecord } from '../jobs/events.ts';
import { levelOf } from '../jobs/offer.ts';
import { bandAt, bandOf, countLanes, liveLanes, seats } from '../state/bands.ts';
import { BandWord, Board, Health, LaneState } from '../state/global-layout.ts';
import { Kind, KitWord, SchedWord } from '../state/layout.ts';
import type { Ref } from '../state/lifetime.ts';
import { board, news, schedulables, settings } from '../state/memory.ts';
import { handlerTitle } from '../state/names.ts';
import { kindOf } from '../state/parameters.ts';
import { isStranded } from '../timers/activity.ts';
import { kitError, kitLoss } from './task-descriptors.ts';

function isRunning(id: number): boolean {
  return id !== 0 && isAlive(id);
}

/** Its kit may be another handler's too, and so have been loaded before the lanes that it brought were started. */
function lanesHave(kit: number, band: number): boolean {
  if ((settings.load(kit, KitWord.READY) & (1 << band)) === 0) return false;
  const full = load(board, bandAt(band) + BandWord.HEALTH) !== Health.WELL;
  const wanted = Math.min(load(board, bandAt(band) + BandWord.HANDLERS), seats() + 1);
  return (full || liveLanes(band) >= wanted) && countLanes(band, LaneState.STARTING) === 0;
}

/** Succeeds when it has, and throws if it cannot be. The handler has been enlisted. */
export function readiness(handler: Ref): Wait<true> {
  const epoch = load(board, Board.EPOCH);
  const look = (s: number): true | Pending => {
    if (kindOf(s) === Kind.LOCAL) {
      if (!isStranded(s)) return true;
      throw new IllegalStateError(`${handlerTitle(s)} is local to a thread that has ended.`);
    }
    if (epoch !== load(board, Board.EPOCH)) {
      throw new IllegalStateError(`${handlerTitle(s)} was not ready before shutdown().`);
    }
    const kit = schedulables.get(s, SchedWord.KIT);
    const error = kitError(kit) ?? kitLoss(kit);
    if (error !== undefined) throw error;
    if (isStranded(s)) {
      throw new IllegalStateError(`${handlerTitle(s)} has no worker to run it. The reason has been printed.`);
    }
    const bound = kindOf(s) === Kind.BOUND;
    const loaded = bound
      ? isRunning(schedulables.get(s, SchedWord.SERVER))
      : lanesHave(kit, bandOf(levelOf(s)));
    return (loaded && isRunning(load(board, Board.SCHEDULER))) || PENDING;
  };
  return { attempt: () => withRecord(handler, look), sets: [news], inTurn: false, subject: HANDLERS };
}
