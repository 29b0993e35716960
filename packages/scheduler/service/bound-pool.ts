/** The lanes of bound handlers, as the service that is in charge sees them. */
import { allocateWords, load } from '../../memory/index.ts';
import { maxHeapMib } from '../../threads/index.ts';
import { isEnlisted } from '../jobs/offer.ts';
import type { KitStore } from '../lanes/descriptor-store.ts';
import { drain, mark } from '../state/dirty-set.ts';
import { Board, LaneWord, MarkSet } from '../state/global-layout.ts';
import { Kind, RecordWord, SchedWord } from '../state/layout.ts';
import { isCurrent, type Ref, refTo } from '../state/lifetime.ts';
import { board, schedulables, settings } from '../state/memory.ts';
import { handlerTitle } from '../state/names.ts';
import type { Parcel } from '../state/own-descriptors.ts';
import { Attic } from '../state/record-cache.ts';
import { announceUpset } from '../state/service-status.ts';
import type { LaneWorker } from './lane-worker.ts';
import { Strikes } from './restart-limit.ts';
import type { Foreman } from './worker-manager.ts';

function wantsLane(s: number): boolean {
  const word = (which: RecordWord): number => schedulables.load(s, which);
  return word(RecordWord.KIND) === Kind.BOUND && word(RecordWord.DESTROYED) === 0 && isEnlisted(s);
}

export class BoundCrew {
  readonly #foreman: Foreman;
  readonly #kits: KitStore;
  readonly #lanes = new Map<number, { handler: Ref; kit: number; lane: LaneWorker }>();
  readonly #strikes = new Attic<Strikes>(schedulables);

  constructor(foreman: Foreman, kits: KitStore) {
    this.#foreman = foreman;
    this.#kits = kits;
    for (let s = schedulables.top(); s > 0; s--) if (wantsLane(s)) mark(MarkSet.BOUND, s);
  }

  /** For a kit that comes after its lane has been started. */
  accept(parcel: Parcel): void {
    for (const { kit, lane } of this.#lanes.values())
      if (kit === parcel.index) lane.send({ parcels: [parcel] });
  }

  review(): void {
    drain(MarkSet.BOUND, (s) => this.#start(s));
    for (const { handler, lane } of this.#lanes.values()) if (!isCurrent(handler)) lane.rouse();
  }

  #start(s: number): void {
    const handler = refTo(schedulables, s);
    const [kit, heapMib] = [schedulables.load(s, SchedWord.KIT), schedulables.load(s, SchedWord.HEAP_MIB)];
    if (!wantsLane(s) || !isCurrent(handler) || this.#lanes.has(s)) return;
    const strikes = this.#strikes.get(s, handler.generation) ?? this.#strikes.set(handler, new Strikes());
    if (strikes.out) {
      schedulables.store(s, SchedWord.BROKEN, load(board, Board.EPOCH) + 1);
      return announceUpset();
    }
    const post = { index: s, generation: handler.generation, kit };
    const lane = this.#foreman.hire(post, allocateWords(LaneWord.SIZE), heapMib || maxHeapMib(), {
      explain: ({ death }) =>
        strikes.add() && isCurrent(handler)
          ? this.#foreman.giveUp(`${handlerTitle(s)} does not run, since its worker cannot be started`, death)
          : '',
      clear: () => (this.#lanes.delete(s), mark(MarkSet.BOUND, s)),
    });
    this.#lanes.set(s, { handler, kit, lane });
    const parcel = this.#kits.parcels.get(kit, settings.load(kit, RecordWord.GENERATION));
    if (parcel !== undefined) lane.send({ parcels: [parcel] });
  }
}
