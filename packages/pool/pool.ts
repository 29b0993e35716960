import { IllegalStateError, onExplorerReset, typeError } from '../base/index.ts';
import { decodeError, defineKind, Frame, share, unmarkMoved } from '../codec/index.ts';
import { cas, load, PENDING, waitFor } from '../memory/index.ts';
import { addressOf, refuseWhileLoading, type Task, task, type TaskAddress } from '../modules/index.ts';
import { hostId } from '../threads/index.ts';
import type { Client } from './client.ts';
import { sharedNowMs } from './clock.ts';
import { clientOf, existingClient } from './connect.ts';
import type { Execution } from './execution.ts';
import { ownExecutor } from './executor.ts';
import { type Future, futureFrom } from './future.ts';
import { beginClosing } from './inbox.ts';
import { awaitInCall } from './join.ts';
import { PayloadWord, PoolState, PoolWord, WorkerState, WorkerWord } from './layout.ts';
import {
  type CallOptions,
  type CallSettings,
  checkArguments,
  checkCallOptions,
  checkCloseOptions,
  checkPoolOptions,
  type CloseOptions,
  type PoolOptions,
} from './options.ts';
import { rejectedWithCallerStack } from './outcomes.ts';
import { readPayload } from './payload.ts';
import { CallWithCallbacks, CallWithPromise, type PendingCall } from './pending-call.ts';
import { allocatePool, forgetEndedPools, openPool, type PoolAddress, PoolMemory } from './pool-memory.ts';
import { type PoolStats, statsOf } from './stats.ts';

/** `args` may be left out only if the task can do without. */
type CallArguments<Args extends unknown[]> = [] extends Args
  ? [args?: Readonly<Args>, options?: CallOptions]
  : [args: Readonly<Args>, options?: CallOptions];

type BroadcastArguments<Args extends unknown[]> = [] extends Args
  ? [args?: Readonly<Args>]
  : [args: Readonly<Args>];

const NO_ARGUMENTS: readonly unknown[] = [];

async function loadAll(...addresses: TaskAddress[]): Promise<void> {
  const { client, tasks } = ownExecutor!;
  for (const address of addresses) await tasks.load(client.entryOf(address));
}

/** Dumps and traces show the function's name. */
const loadTasks = task('escapement:pool', Object.defineProperty(loadAll, 'name', { value: 'ready()' }));

/** The shared state of a pool. */
export let memoryOf: (pool: Pool) => PoolMemory;

/** `pool.run()` with settings that are not checked, and that may name the worker. */
export let runWith: (
  pool: Pool,
  task: TaskAddress,
  args: readonly unknown[],
  settings: CallSettings,
) => Promise<unknown>;

let currentPool: Pool | undefined;
onExplorerReset(() => (currentPool = undefined));

/**
 * Warm workers for single calls. Any task runs on any pool, and any thread that is given the pool can use it. An idle pool uses no
 * CPU, and does not keep the process alive.
 */
export class Pool implements AsyncDisposable {
  #memory: PoolMemory;
  #client: Client | null = null;

  /** It starts nothing. Workers start as calls need them. */
  constructor(options?: PoolOptions);
  constructor(options?: PoolOptions | PoolMemory) {
    this.#memory =
      options instanceof PoolMemory
        ? options
        : new PoolMemory(allocatePool(checkPoolOptions(options), hostId()));
  }

  /** Inside a call, its pool; otherwise null. A call can use it to make more calls, and may wait for them. */
  static current(): Pool | null {
    if (!ownExecutor?.runningCall()) return null;
    return (currentPool ??= Reflect.construct(Pool, [ownExecutor.pool]) as Pool);
  }

  /**
   * Runs `task(...args)` on a worker, and resolves with its result or rejects with its error. The arguments are read now. It
   * rejects with `QueueFullError` if `maxQueue` calls are waiting, and with `ThreadDiedError` if the call's worker dies.
   */
  run<Args extends unknown[], Result>(
    task: Task<Args, Result>,
    ...rest: CallArguments<NoInfer<Args>>
  ): Promise<Awaited<Result>>;
  run(task: unknown, args: readonly unknown[] = NO_ARGUMENTS, options?: CallOptions): Promise<unknown> {
    try {
      return this.#run(
        addressOf(task, 'pool.run()'),
        checkArguments(args),
        checkCallOptions(options, 'pool.run()'),
      );
    } catch (error) {
      unmarkMoved(args);
      return Promise.reject(error);
    }
  }

  #run(task: TaskAddress, args: readonly unknown[], settings: CallSettings): Promise<unknown> {
    const client = this.#connect();
    const parent = this.#parent();
    const call = new CallWithPromise(client);
    try {
      client.submit(call, task, args, settings, parent);
    } catch (error) {
      unmarkMoved(args);
      call.reject(error, false);
    }
    if (parent !== null && call.address !== 0) awaitInCall(client.pool, (call.parent = parent), call);
    return call.promise;
  }

  /**
   * `run`, returning a Future, which a thread can block on, cancel, or pass to another thread. It throws if the call is refused, as
   * when the queue is full.
   */
  submit<Args extends unknown[], Result>(
    task: Task<Args, Result>,
    ...rest: CallArguments<NoInfer<Args>>
  ): Future<Awaited<Result>>;
  submit(task: unknown, args: readonly unknown[] = NO_ARGUMENTS, options?: CallOptions): Future {
    try {
      const address = addressOf(task, 'pool.submit()');
      const settings = checkCallOptions(options, 'pool.submit()');
      const client = this.#connect();
      return futureFrom((resolve, reject) => {
        const call = new CallWithCallbacks(client, resolve, reject);
        client.submit(call, address, checkArguments(args), settings, this.#parent());
        return call;
      });
    } catch (error) {
      unmarkMoved(args);
      throw error;
    }
  }

  /** Starts all the workers, and resolves when each has loaded these tasks' modules. Otherwise the first calls wait for that. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- So that a task of any arguments is accepted.
  async ready(...tasks: Task<any>[]): Promise<void> {
    const addresses = tasks.map((each) => addressOf(each, 'pool.ready()'));
    await this.#runOnAll(addressOf(loadTasks, 'pool.ready()'), addresses, false);
  }

  /**
   * Runs `task(...args)` once on every worker, ahead of waiting calls, and resolves with the results. It starts the workers that
   * are not running. A worker that starts later first runs the latest broadcast of each task, unless that broadcast failed.
   */
  broadcast<Args extends unknown[], Result>(
    task: Task<Args, Result>,
    ...rest: BroadcastArguments<NoInfer<Args>>
  ): Promise<Awaited<Result>[]>;
  async broadcast(
    task: unknown,
    args: readonly unknown[] = NO_ARGUMENTS,
    options?: unknown,
  ): Promise<unknown[]> {
    unmarkMoved(args); // Every worker gets a copy.
    if (options !== undefined) throw typeError('pool.broadcast() takes no options.');
    return await this.#runOnAll(addressOf(task, 'pool.broadcast()'), checkArguments(args), true);
  }

  /** It settles only when every worker's call has, with the first error if there is one. */
  async #runOnAll(task: TaskAddress, args: readonly unknown[], isBroadcast: boolean): Promise<unknown[]> {
    const client = this.#connect();
    const parent = this.#parent();
    const calls: PendingCall[] = [];
    const outcomes = Promise.allSettled(
      Array.from(
        { length: this.#memory.settings.workers },
        () => new Promise((resolve, reject) => calls.push(new CallWithCallbacks(client, resolve, reject))),
      ),
    );
    const parcel = { token: share([...args]), moved: [] };
    const dropArguments = client.submitToAll(calls, task, parcel, isBroadcast, parent);
    if (parent !== null)
      for (const call of calls)
        if (call.address !== 0) awaitInCall(client.pool, (call.parent = parent), call);
    const settled = await outcomes;
    const failure = settled.find((each) => each.status === 'rejected');
    dropArguments(!isBroadcast || failure !== undefined);
    if (failure !== undefined) await rejectedWithCallerStack(failure.reason);
    return settled.map((each) => (each as PromiseFulfilledResult<unknown>).value);
  }

  /** A snapshot of the pool's counters. It takes a lock that calls need, but only for microseconds. */
  stats(): PoolStats {
    return statsOf(this.#memory);
  }

  /**
   * Takes no more calls, finishes those that it has, and ends the workers. It resolves after their `onThreadEnd` clean-ups, or
   * rejects with the errors of those. At `timeout` the remaining calls are cancelled, and after a further `grace` the workers are
   * terminated. Any thread may call it, any number of times, except the pool's own workers.
   */
  async close(options?: CloseOptions): Promise<void> {
    const timeoutMs = checkCloseOptions(options);
    const pool = this.#memory;
    if (pool === ownExecutor?.pool)
      throw new IllegalStateError(
        `${pool.title} cannot be closed by its own worker, which would wait for itself.`,
      );
    if (load(pool.words, PoolWord.MANAGER) === 0)
      cas(pool.words, PoolWord.STATE, PoolState.OPEN, PoolState.CLOSED);
    else beginClosing(pool, sharedNowMs() + timeoutMs);
    const attempt = (): true | typeof PENDING => pool.hasEnded() || PENDING;
    await waitFor(
      { attempt, sets: [pool.stateWaiters], exclusive: false, blocker: pool.blocker },
      undefined,
      'close()',
    );
    existingClient(pool)?.collect();
    forgetEndedPools();
    const hasError = pool.transact(() => pool.words[PoolWord.CLOSE_ERROR + PayloadWord.BLOCK] !== 0);
    if (hasError) throw decodeError(readPayload(pool, PoolWord.CLOSE_ERROR, new Frame(0)) as Frame);
  }

  /** Calls `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #connect(): Client {
    if (ownExecutor?.pool === this.#memory) this.#refuseIfEnding();
    if (!ownExecutor?.runningCall()) refuseWhileLoading(); // A call may run while another's module is loading.
    return (this.#client ??= clientOf((this.#memory = openPool(this.#memory))));
  }

  /** A worker that is starting or ending takes no calls, and it may be the only one. */
  #refuseIfEnding(): void {
    const { pool, worker, executions } = ownExecutor!;
    if (executions.length > 0 || pool.words[worker + WorkerWord.STATE] === WorkerState.READY) return;
    throw new IllegalStateError(
      `A worker of ${pool.title} cannot call its own pool while it is starting or ending, as in a clean-up or a replayed broadcast.`,
    );
  }

  #parent(): Execution | null {
    return ownExecutor?.pool === this.#memory ? ownExecutor.runningCall() : null;
  }

  static {
    memoryOf = (pool) => pool.#memory;
    runWith = (pool, task, args, settings) => pool.#run(task, args, settings);
    defineKind<Pool, PoolAddress>({
      name: 'Pool',
      base: Pool,
      live: true,
      pack(pool) {
        // The manager starts now, so that it is on the supervisor of the thread that created the pool.
        if (load(pool.#memory.words, PoolWord.MANAGER) === 0 && !pool.#memory.hasEnded()) pool.#connect();
        const { memory, settings } = pool.#memory;
        return { memory, settings };
      },
      create: (address, subclass) => Reflect.construct(Pool, [openPool(address)], subclass ?? Pool),
    });
  }
}
