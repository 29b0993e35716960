/** The descriptors that a lane has been sent, and the arguments of the handlers that it has run. */
import { types } from 'node:util';
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { after } from '../../base/index.ts';
import { attachAsync } from '../../codec/index.ts';
import { load, PENDING, type Pending, store, waitFor, type Words } from '../../memory/index.ts';
import { loadTask } from '../../modules/index.ts';
import type { Job } from '../jobs/job.ts';
import { wakeService } from '../state/dirty-set.ts';
import { LaneWord } from '../state/global-layout.ts';
import { DescriptorWord, RecordWord, SchedWord } from '../state/layout.ts';
import { isCurrent } from '../state/lifetime.ts';
import { resources, schedulables } from '../state/memory.ts';
import type { DescriptorMessage } from '../state/own-descriptors.ts';
import { RecordCache } from '../state/record-cache.ts';
import { failDescriptor, refOfDescriptor, updateDescriptor } from './descriptor-store.ts';
import { descriptorError, descriptorLoss, unpackArgs } from './task-descriptors.ts';

/** From the service to a lane. */
export interface LaneMessage {
  readonly parcels?: readonly DescriptorMessage[];
  /** Descriptors to load now. Any other is loaded when a job needs it. */
  readonly load?: readonly number[];
  /** Some descriptors have been freed. */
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
  readonly parcel: DescriptorMessage;
  /** Never rejects. */
  loading?: Promise<unknown>;
  /** For a descriptor that cannot be loaded, `fn` throws the reason. */
  loaded?: Call;
}

/** Descriptors load one at a time, so that a lane's death can be laid at one's door. One that awaits is given this long. */
const PATIENCE_MS = 1000;

function throwing(error: unknown): Call {
  const fn = (): never => {
    throw error;
  };
  return { fn, args: [], awaits: false };
}

export class TaskCache {
  readonly #port: MessagePort;
  readonly #lane: Words;
  readonly #shelves = new RecordCache<Shelf>(resources);
  readonly #calls = new RecordCache<Call>(schedulables);
  #orders: number[] = [];
  #received = 0;
  #obeyed = 0;

  constructor(port: MessagePort, lane: Words) {
    this.#port = port;
    this.#lane = lane;
  }

  hasMail(): boolean {
    return load(this.#lane, LaneWord.MESSAGES_SENT) > this.#obeyed;
  }

  #receive(): void {
    for (let next; (next = receiveMessageOnPort(this.#port)) !== undefined; this.#received++) {
      const { parcels = [], load = [], prune } = next.message as LaneMessage;
      if (prune) for (const attic of [this.#shelves, this.#calls]) attic.prune();
      for (const parcel of parcels) this.#shelves.set(refOfDescriptor(parcel), { parcel });
      for (const descriptor of load) this.#orders.push(descriptor);
    }
  }

  async obeyMail(): Promise<void> {
    this.#receive();
    const [orders, received] = [this.#orders, this.#received];
    this.#orders = [];
    for (const shelf of orders.map((descriptor) => this.#shelfOf(descriptor))) {
      if (shelf === undefined || shelf.loading !== undefined) continue;
      await new Promise<void>((resolve) => {
        const cancel = after(PATIENCE_MS, resolve);
        void this.#loadOnce(shelf).then(() => (cancel(), resolve()));
      });
    }
    store(this.#lane, LaneWord.MESSAGES_READ, (this.#obeyed = received));
  }

  #loadOnce(shelf: Shelf): Promise<unknown> {
    return (shelf.loading ??= this.#load(shelf.parcel).then((call) => (shelf.loaded = call)));
  }

  async #load(parcel: DescriptorMessage): Promise<Call> {
    const ref = refOfDescriptor(parcel);
    let failed: unknown = isCurrent(ref) ? undefined : new Error('The handler has been destroyed.');
    updateDescriptor(ref, (descriptor) => (failed = descriptorError(descriptor)));
    if (failed !== undefined) return throwing(failed);
    store(this.#lane, LaneWord.LOADING_GENERATION, ref.generation);
    store(this.#lane, LaneWord.LOADING, ref.index);
    store(this.#lane, LaneWord.USED, 1);
    try {
      const fn = await loadTask(parcel.task);
      const call = { fn, args: await attachAsync(parcel.token), awaits: types.isAsyncFunction(fn) };
      updateDescriptor(ref, (descriptor) => {
        resources.store(descriptor, DescriptorWord.ASYNC, Number(call.awaits));
        if (resources.exchange(descriptor, DescriptorWord.LOADED, 1) === 0) wakeService();
      });
      return call;
    } catch (error) {
      // The termination may be its cause, and the descriptor sound: see `terminateWorker`.
      if (load(this.#lane, LaneWord.TERMINATED) === 1) return await new Promise(() => {});
      failDescriptor(ref, error);
      return throwing(error);
    } finally {
      if (load(this.#lane, LaneWord.LOADING) === ref.index) store(this.#lane, LaneWord.LOADING, 0);
    }
  }

  #shelfOf(descriptor: number): Shelf | undefined {
    return this.#shelves.get(descriptor, resources.load(descriptor, RecordWord.GENERATION));
  }

  /** Undefined if the handler's descriptor has not been loaded yet. */
  callFor({ index, generation }: Job): Call | undefined {
    const known = this.#calls.get(index, generation);
    if (known !== undefined) return known;
    const loaded = this.#shelfOf(schedulables.get(index, SchedWord.DESCRIPTOR))?.loaded;
    if (loaded === undefined) return undefined;
    try {
      const args = unpackArgs(index, loaded.args);
      return this.#calls.set({ table: schedulables, index, generation }, { ...loaded, args });
    } catch (error) {
      return throwing(error);
    }
  }

  /** Resolves when the descriptor has loaded or failed; with the reason, if it will never come. */
  async awaitDescriptor(descriptor: number): Promise<Error | undefined> {
    const attempt = (): Shelf | Error | Pending => (
      this.#receive(),
      this.#shelfOf(descriptor) ?? descriptorLoss(descriptor) ?? PENDING
    );
    const found = await waitFor(
      { attempt, sets: [], exclusive: false },
      undefined,
      'Waiting for a descriptor',
    );
    return found instanceof Error ? found : void (await this.#loadOnce(found));
  }

  async awaitCall(job: Job): Promise<Call> {
    const loss = await this.awaitDescriptor(schedulables.get(job.index, SchedWord.DESCRIPTOR));
    return this.callFor(job) ?? throwing(loss);
  }
}
