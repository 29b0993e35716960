/** The kits that a lane has been sent, and the arguments of the handlers that it has run. */
import { types } from 'node:util';
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { after } from '../../base/index.ts';
import { attachAsync } from '../../codec/index.ts';
import { load, PENDING, type Pending, store, waitFor, type Words } from '../../memory/index.ts';
import { loadTask } from '../../modules/index.ts';
import type { Job } from '../jobs/job.ts';
import { rouseService } from '../state/dirty-set.ts';
import { LaneWord } from '../state/global-layout.ts';
import { KitWord, RecordWord, SchedWord } from '../state/layout.ts';
import { isCurrent } from '../state/lifetime.ts';
import { schedulables, settings } from '../state/memory.ts';
import type { Parcel } from '../state/own-descriptors.ts';
import { Attic } from '../state/record-cache.ts';
import { failKit, refOfKit, updateKit } from './descriptor-store.ts';
import { kitError, kitLoss, unpackArgs } from './task-descriptors.ts';

/** From the service to a lane. */
export interface Mail {
  readonly parcels?: readonly Parcel[];
  /** Kits to load now. Any other is loaded when a job needs it. */
  readonly load?: readonly number[];
  /** Some kits have been freed. */
  readonly prune?: boolean;
}

/** What to call for a handler. */
export interface Call {
  readonly fn: (...args: unknown[]) => unknown;
  readonly args: unknown[];
  /** Whether `fn` is an async function. */
  readonly awaits: boolean;
}

interface Shelf {
  readonly parcel: Parcel;
  /** Never rejects. */
  loading?: Promise<unknown>;
  /** For a kit that cannot be loaded, `fn` throws the reason. */
  loaded?: Call;
}

/** Kits load one at a time, so that a lane's death can be laid at one's door. One that awaits is given this long. */
const PATIENCE_MS = 1000;

function throwing(error: unknown): Call {
  const fn = (): never => {
    throw error;
  };
  return { fn, args: [], awaits: false };
}

export class Library {
  readonly #port: MessagePort;
  readonly #lane: Words;
  readonly #shelves = new Attic<Shelf>(settings);
  readonly #calls = new Attic<Call>(schedulables);
  #orders: number[] = [];
  #received = 0;
  #obeyed = 0;

  constructor(port: MessagePort, lane: Words) {
    this.#port = port;
    this.#lane = lane;
  }

  hasMail(): boolean {
    return load(this.#lane, LaneWord.MAIL_SENT) > this.#obeyed;
  }

  #receive(): void {
    for (let next; (next = receiveMessageOnPort(this.#port)) !== undefined; this.#received++) {
      const { parcels = [], load = [], prune } = next.message as Mail;
      if (prune) for (const attic of [this.#shelves, this.#calls]) attic.prune();
      for (const parcel of parcels) this.#shelves.set(refOfKit(parcel), { parcel });
      for (const kit of load) this.#orders.push(kit);
    }
  }

  async obeyMail(): Promise<void> {
    this.#receive();
    const [orders, received] = [this.#orders, this.#received];
    this.#orders = [];
    for (const shelf of orders.map((kit) => this.#shelfOf(kit))) {
      if (shelf === undefined || shelf.loading !== undefined) continue;
      await new Promise<void>((resolve) => {
        const cancel = after(PATIENCE_MS, resolve);
        void this.#loadOnce(shelf).then(() => (cancel(), resolve()));
      });
    }
    store(this.#lane, LaneWord.MAIL_READ, (this.#obeyed = received));
  }

  #loadOnce(shelf: Shelf): Promise<unknown> {
    return (shelf.loading ??= this.#load(shelf.parcel).then((call) => (shelf.loaded = call)));
  }

  async #load(parcel: Parcel): Promise<Call> {
    const ref = refOfKit(parcel);
    let failed: unknown = isCurrent(ref) ? undefined : new Error('The handler has been destroyed.');
    updateKit(ref, (kit) => (failed = kitError(kit)));
    if (failed !== undefined) return throwing(failed);
    store(this.#lane, LaneWord.LOADING_GENERATION, ref.generation);
    store(this.#lane, LaneWord.LOADING, ref.index);
    store(this.#lane, LaneWord.USED, 1);
    try {
      const fn = await loadTask(parcel.task);
      const call = { fn, args: await attachAsync(parcel.token), awaits: types.isAsyncFunction(fn) };
      updateKit(ref, (kit) => {
        settings.store(kit, KitWord.ASYNC, Number(call.awaits));
        if (settings.exchange(kit, KitWord.LOADED, 1) === 0) rouseService();
      });
      return call;
    } catch (error) {
      // The termination may be its cause, and the kit sound: see `stopWorker`.
      if (load(this.#lane, LaneWord.TERMINATED) === 1) return await new Promise(() => {});
      failKit(ref, error);
      return throwing(error);
    } finally {
      if (load(this.#lane, LaneWord.LOADING) === ref.index) store(this.#lane, LaneWord.LOADING, 0);
    }
  }

  #shelfOf(kit: number): Shelf | undefined {
    return this.#shelves.get(kit, settings.load(kit, RecordWord.GENERATION));
  }

  /** Undefined if the handler's kit has not been loaded yet. */
  callFor({ index, generation }: Job): Call | undefined {
    const known = this.#calls.get(index, generation);
    if (known !== undefined) return known;
    const loaded = this.#shelfOf(schedulables.get(index, SchedWord.KIT))?.loaded;
    if (loaded === undefined) return undefined;
    try {
      const args = unpackArgs(index, loaded.args);
      return this.#calls.set({ table: schedulables, index, generation }, { ...loaded, args });
    } catch (error) {
      return throwing(error);
    }
  }

  /** Resolves when the kit has loaded or failed; with the reason, if it will never come. */
  async awaitKit(kit: number): Promise<Error | undefined> {
    const attempt = (): Shelf | Error | Pending => (
      this.#receive(),
      this.#shelfOf(kit) ?? kitLoss(kit) ?? PENDING
    );
    const found = await waitFor({ attempt, sets: [], inTurn: false }, undefined, 'Waiting for a kit');
    return found instanceof Error ? found : void (await this.#loadOnce(found));
  }

  async awaitCall(job: Job): Promise<Call> {
    const loss = await this.awaitKit(schedulables.get(job.index, SchedWord.KIT));
    return this.callFor(job) ?? throwing(loss);
  }
}
