/**
 * A lane's cache of the task descriptors that it has been sent, and of the arguments of the handlers that it has run.
 */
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

/** A message from the service to a lane. */
export interface LaneMessage {
  readonly descriptors?: readonly DescriptorMessage[];
  /** The indices of descriptors to load now. Any other descriptor is loaded when a job needs it. */
  readonly load?: readonly number[];
  /** True if some descriptors have been freed, so the lane should prune its cache. */
  readonly prune?: boolean;
}

/** What to call for a handler. */
export interface Call {
  readonly fn: (...args: unknown[]) => unknown;
  readonly args: unknown[];
  /** Whether `fn` is an async function. */
  readonly awaits: boolean;
}

interface CacheEntry {
  readonly message: DescriptorMessage;
  /** Never rejects. */
  loading?: Promise<unknown>;
  /** For a descriptor that cannot be loaded, `fn` throws the reason. */
  loaded?: Call;
}

/**
 * Descriptors load one at a time, so that a lane's death can be attributed to one descriptor. If a load is still
 * awaiting after this long, the next load starts anyway.
 */
const LOAD_WAIT_MS = 1000;

function throwing(error: unknown): Call {
  const fn = (): never => {
    throw error;
  };
  return { fn, args: [], awaits: false };
}

export class TaskCache {
  readonly #port: MessagePort;
  readonly #lane: Words;
  readonly #entries = new RecordCache<CacheEntry>(resources);
  readonly #calls = new RecordCache<Call>(schedulables);
  #toLoad: number[] = [];
  #received = 0;
  #processed = 0;

  constructor(port: MessagePort, lane: Words) {
    this.#port = port;
    this.#lane = lane;
  }

  hasMessages(): boolean {
    return load(this.#lane, LaneWord.MESSAGES_SENT) > this.#processed;
  }

  #receive(): void {
    for (let next; (next = receiveMessageOnPort(this.#port)) !== undefined; this.#received++) {
      const { descriptors = [], load = [], prune } = next.message as LaneMessage;
      if (prune) for (const cache of [this.#entries, this.#calls]) cache.prune();
      for (const message of descriptors) this.#entries.set(refOfDescriptor(message), { message });
      for (const descriptor of load) this.#toLoad.push(descriptor);
    }
  }

  async processMessages(): Promise<void> {
    this.#receive();
    const [toLoad, received] = [this.#toLoad, this.#received];
    this.#toLoad = [];
    for (const entry of toLoad.map((descriptor) => this.#entryOf(descriptor))) {
      if (entry === undefined || entry.loading !== undefined) continue;
      await new Promise<void>((resolve) => {
        const cancel = after(LOAD_WAIT_MS, resolve);
        void this.#loadOnce(entry).then(() => (cancel(), resolve()));
      });
    }
    store(this.#lane, LaneWord.MESSAGES_READ, (this.#processed = received));
  }

  #loadOnce(entry: CacheEntry): Promise<unknown> {
    return (entry.loading ??= this.#load(entry.message).then((call) => (entry.loaded = call)));
  }

  async #load(message: DescriptorMessage): Promise<Call> {
    const ref = refOfDescriptor(message);
    let failed: unknown = isCurrent(ref) ? undefined : new Error('The handler has been destroyed.');
    updateDescriptor(ref, (descriptor) => (failed = descriptorError(descriptor)));
    if (failed !== undefined) return throwing(failed);
    store(this.#lane, LaneWord.LOADING_GENERATION, ref.generation);
    store(this.#lane, LaneWord.LOADING, ref.index);
    store(this.#lane, LaneWord.RAN_USER_CODE, 1);
    try {
      const fn = await loadTask(message.task);
      const call = { fn, args: await attachAsync(message.token), awaits: types.isAsyncFunction(fn) };
      updateDescriptor(ref, (descriptor) => {
        resources.store(descriptor, DescriptorWord.ASYNC, Number(call.awaits));
        if (resources.exchange(descriptor, DescriptorWord.LOADED, 1) === 0) wakeService();
      });
      return call;
    } catch (error) {
      // The termination may have caused the error, so the descriptor is not failed. See `terminateWorker`.
      if (load(this.#lane, LaneWord.TERMINATED) === 1) return await new Promise(() => {});
      failDescriptor(ref, error);
      return throwing(error);
    } finally {
      if (load(this.#lane, LaneWord.LOADING) === ref.index) store(this.#lane, LaneWord.LOADING, 0);
    }
  }

  #entryOf(descriptor: number): CacheEntry | undefined {
    return this.#entries.get(descriptor, resources.load(descriptor, RecordWord.GENERATION));
  }

  /** Returns undefined if the handler's descriptor has not been loaded yet. */
  callFor({ index, generation }: Job): Call | undefined {
    const cached = this.#calls.get(index, generation);
    if (cached !== undefined) return cached;
    const loaded = this.#entryOf(schedulables.get(index, SchedWord.DESCRIPTOR))?.loaded;
    if (loaded === undefined) return undefined;
    try {
      const args = unpackArgs(index, loaded.args);
      return this.#calls.set({ table: schedulables, index, generation }, { ...loaded, args });
    } catch (error) {
      return throwing(error);
    }
  }

  /**
   * Resolves when the descriptor has loaded or failed to load. Resolves with an error if the descriptor will never
   * arrive.
   */
  async awaitDescriptor(descriptor: number): Promise<Error | undefined> {
    const attempt = (): CacheEntry | Error | Pending => (
      this.#receive(),
      this.#entryOf(descriptor) ?? descriptorLoss(descriptor) ?? PENDING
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
