/** One thread's view of a pool's shared memory: the arena, the settings, and the wait sets. */
import { onExplorerReset } from '../base/index.ts';
import {
  add,
  type Blocker,
  newBlocker,
  initHistogram,
  isAlive,
  load,
  Mutex,
  MutexWord,
  store,
  WaitSet,
  WaitSetWord,
} from '../memory/index.ts';
import { allocateArena, Arena } from './arena.ts';
import { ClientWord, Limit, PoolState, PoolWord, QueueWord, WorkerWord } from './layout.ts';
import type { PoolSettings } from './options.ts';

/** A pool as it is sent to another thread. */
export interface PoolAddress {
  readonly memory: SharedArrayBuffer;
  readonly settings: PoolSettings;
}

/** `host` is the id of the plain thread whose supervisor will manage the pool. */
export function allocatePool(settings: PoolSettings, host: number): PoolAddress {
  const blocks = [
    [PoolWord.INBOX_MUTEX, MutexWord.SIZE],
    [PoolWord.MANAGER_WAITERS, WaitSetWord.SIZE],
    [PoolWord.STATE_WAITERS, WaitSetWord.SIZE],
    [PoolWord.WORKERS, (settings.workers + Limit.SPARE_WORKERS) * WorkerWord.SIZE],
  ];
  const memory = allocateArena(blocks.reduce((end, [, size]) => end + size, PoolWord.SIZE));
  const arena = new Arena(memory);
  const { words, floats } = arena;
  initHistogram(arena, PoolWord.WAIT_TIME);
  initHistogram(arena, PoolWord.RUN_TIME);
  blocks.reduce((at, [word, size]) => (words[word] = at) + size, PoolWord.SIZE);
  floats[PoolWord.CLOSE_BY >> 1] = floats[PoolWord.ALARM >> 1] = Infinity;
  words[PoolWord.HOST] = host;
  store(words, PoolWord.MAY_GROW, 1);
  return { memory, settings };
}

export class PoolMemory extends Arena {
  readonly settings: PoolSettings;
  /** How messages refer to the pool. */
  readonly title: string;
  /** For waits for the pool or its calls. */
  readonly blocker: Blocker;
  /** Taken before the arena's lock, never after it. */
  readonly inboxMutex: Mutex;
  readonly managerWaiters: WaitSet;
  /** Woken when the pool has closed. */
  readonly stateWaiters: WaitSet;
  readonly #workers: number;
  readonly #waitSets = new Map<number, WaitSet>();

  constructor({ memory, settings }: PoolAddress) {
    super(memory);
    const { words } = this;
    this.settings = settings;
    this.title = `Pool ${JSON.stringify(settings.name)}`;
    this.blocker = newBlocker('pool', settings.name);
    this.inboxMutex = new Mutex(words, words[PoolWord.INBOX_MUTEX]);
    this.managerWaiters = new WaitSet(words, words[PoolWord.MANAGER_WAITERS]);
    this.stateWaiters = new WaitSet(words, words[PoolWord.STATE_WAITERS]);
    this.#workers = words[PoolWord.WORKERS];
  }

  /** The address of a worker's record. Numbers from `settings.workers` on are those of spare workers. */
  workerAt(number: number): number {
    return this.#workers + number * WorkerWord.SIZE;
  }

  workerWord(number: number, word: WorkerWord): number {
    return this.words[this.workerAt(number) + word];
  }

  /** Whether a call that only this worker may run is queued. */
  hasOwnCalls(number: number): boolean {
    return this.words[this.workerAt(number) + WorkerWord.QUEUE + QueueWord.COUNT] > 0;
  }

  workerWaiters(worker: number): WaitSet {
    return this.#waitSetAt(worker + WorkerWord.WAITERS);
  }

  clientWaiters(client: number): WaitSet {
    return this.#waitSetAt(client + ClientWord.WAITERS);
  }

  #waitSetAt(at: number): WaitSet {
    let set = this.#waitSets.get(at);
    if (set === undefined) this.#waitSets.set(at, (set = new WaitSet(this.words, at)));
    return set;
  }

  /** Has the manager look at the pool again. */
  notifyManager(): void {
    add(this.words, PoolWord.MANAGER_NOTICES, 1);
    this.managerWaiters.wakeAll();
  }

  /** `notifyManager` from inside a transaction. */
  notifyManagerAfter(): void {
    add(this.words, PoolWord.MANAGER_NOTICES, 1);
    this.wakeAfter(this.managerWaiters);
  }

  /** Has a worker look at its record again. The caller is in a transaction. */
  notifyWorkerAfter(worker: number): void {
    add(this.words, worker + WorkerWord.NOTICES, 1);
    this.wakeAfter(this.workerWaiters(worker));
  }

  state(): PoolState {
    return load(this.words, PoolWord.STATE);
  }

  /** Whether the thread that manages the pool has ended, and the workers with it. */
  hasLostManager(): boolean {
    const manager = load(this.words, PoolWord.MANAGER);
    return manager !== 0 && !isAlive(manager) && load(this.words, PoolWord.MANAGER) === manager;
  }

  hasEnded(): boolean {
    return this.state() === PoolState.CLOSED || this.hasLostManager();
  }
}

/** The pools that this thread has used, by key. Each thread has one view of a pool, however many `Pool` objects it has. */
const opened = new Map<number, PoolMemory>();
onExplorerReset(() => opened.clear());

export function openPool(address: PoolAddress): PoolMemory {
  let pool = opened.get(address.settings.key);
  if (pool === undefined) {
    forgetEndedPools();
    opened.set(
      address.settings.key,
      (pool = address instanceof PoolMemory ? address : new PoolMemory(address)),
    );
  }
  return pool;
}

export function openedPools(): ReadonlyMap<number, PoolMemory> {
  return opened;
}

export function forgetEndedPools(): void {
  for (const [key, pool] of opened) if (pool.hasEnded()) opened.delete(key);
}
