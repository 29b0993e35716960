// Our pool and its two peers behind one interface, so that each case is written once.
import { move, Pool, task } from 'escapement';
import { Piscina, queueOptionsSymbol } from 'piscina';
import { Tinypool } from 'tinypool';
import type * as work from './work.ts';

export const WORKERS = 2;

type Functions = typeof work & { moveBack: typeof work.addHalfToEnds };
type Name = keyof Functions;

/** A pool that calls one function. */
export interface Caller<Argument, Result> {
  run(argument: Argument): Promise<Result>;
  runUrgent(argument: Argument): Promise<Result>;
  runMoving(argument: Argument & Float64Array): Promise<Result>;
  close(): Promise<unknown>;
}

/** What a case sets on a peer. Our pool gets no option but `workers`. */
export interface Tuning {
  readonly concurrentTasksPerWorker?: number;
  /** Whether an idle worker blocks in `Atomics.wait()`, which is the default, or in its event loop. */
  readonly atomics?: boolean;
  /** Replaces the FIFO task queue with one that puts urgent calls first. */
  readonly priorities?: boolean;
}

export type OpenPool = <N extends Name>(
  name: N,
  tuning?: Tuning,
) => Caller<Parameters<Functions[N]>[0], ReturnType<Functions[N]>>;

/** Each pool has its own way to mark a result as moved, so `moveBack` has a module for each. */
const moduleOf = (name: Name, pool: string): string =>
  new URL(name === 'moveBack' ? `./moving-${pool}.js` : './work.js', import.meta.url).href;

export const openOurs: OpenPool = (name) => {
  const pool = new Pool({ workers: WORKERS });
  const called = task.from<(argument: unknown) => never>(moduleOf(name, 'ours'), name);
  const ready = pool.ready(called); // The peers start both workers at once too.
  return {
    run: (argument) => pool.run(called, [argument]),
    runUrgent: (argument) => pool.run(called, [argument], { priority: 30 }),
    runMoving: (argument) => pool.run(called, [move(argument)]),
    close: () => ready.then(() => pool.close()),
  };
};

interface TaskQueue<Task> {
  readonly size: number;
  shift(): Task | null;
  push(task: Task): void;
  unshift(task: Task): void;
  remove(task: Task): void;
  cancel(): void;
}

/** A task queue for either peer. A task is urgent if its argument has `{ urgent: true }` under the peer's symbol. */
function priorityQueue<Task>(symbol: symbol): TaskQueue<Task> {
  const [urgent, normal]: Task[][] = [[], []];
  const queueOf = (task: Task): Task[] =>
    (task as Record<symbol, { urgent?: boolean } | null>)[symbol]?.urgent ? urgent : normal;
  return {
    get size() {
      return urgent.length + normal.length;
    },
    shift: () => urgent.shift() ?? normal.shift() ?? null,
    push: (task) => void queueOf(task).push(task),
    unshift: (task) => void queueOf(task).unshift(task),
    remove(): never {
      throw new Error("No case cancels a peer's call.");
    },
    cancel(): never {
      throw new Error("No case cancels a peer's call.");
    },
  };
}

function peerCaller<Argument, Result>(
  pool: {
    run(argument: unknown, options?: { transferList: ArrayBuffer[] }): Promise<Result>;
    destroy(): Promise<void>;
  },
  queueSymbol: symbol,
): Caller<Argument, Result> {
  return {
    run: (argument) => pool.run(argument),
    runUrgent: (argument) => pool.run({ ...argument, [queueSymbol]: { urgent: true } }),
    runMoving: (argument) => pool.run(argument, { transferList: [argument.buffer as ArrayBuffer] }),
    close: () => pool.destroy(),
  };
}

const THREADS = { minThreads: WORKERS, maxThreads: WORKERS };

const openPiscina: OpenPool = (name, { concurrentTasksPerWorker = 1, atomics = true, priorities } = {}) => {
  const pool = new Piscina({
    filename: moduleOf(name, 'piscina'),
    name,
    ...THREADS,
    concurrentTasksPerWorker,
    atomics: atomics ? 'sync' : 'disabled',
    recordTiming: false,
    idleTimeout: Infinity, // Skips the idle check after each call.
    ...(priorities && { taskQueue: priorityQueue(queueOptionsSymbol), stricterFIFO: true }),
  });
  return peerCaller(pool, queueOptionsSymbol);
};

const openTinypool: OpenPool = (name, { concurrentTasksPerWorker = 1, atomics = true, priorities } = {}) => {
  const pool = new Tinypool({
    filename: moduleOf(name, 'tinypool'),
    name,
    ...THREADS,
    concurrentTasksPerWorker,
    useAtomics: atomics,
    ...(priorities && { taskQueue: priorityQueue(Tinypool.queueOptionsSymbol) }),
  });
  return peerCaller(pool, Tinypool.queueOptionsSymbol);
};

export const peerPools = { piscina: openPiscina, tinypool: openTinypool };
