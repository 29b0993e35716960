import { checkType, IllegalStateError, isThenable, typeError } from '../base/index.ts';
import { PENDING } from '../memory/index.ts';
import type { Task } from '../modules/index.ts';
import { usableCores } from '../threads/index.ts';
import {
  checkPipelineOptions,
  type PipelineOptions,
  planStage,
  type RunOptions,
  type StageOptions,
  type StagePlan,
} from './options.ts';
import { ENDED, Run } from './run.ts';
import { checkSource, type Source } from './source.ts';
import type { PipelineStats } from './stats.ts';
import type { StageKind } from './worker.ts';

/** A stage's `args` are the task's parameters after the item. `args` may be left out if the task needs none. */
type OptionsFor<Params extends unknown[]> = Params extends [unknown?, ...infer Args]
  ? [] extends Args
    ? [options?: StageOptions<Args>]
    : [
        options: StageOptions<Args> & {
          /** Required, since the task has parameters after the item. */
          args: Args;
        },
      ]
  : never;

/** A task whose first parameter, if it has one, accepts a `T`. */
type TaskOn<T, Params extends unknown[], Result> = Task<Params, Result> &
  (Params extends []
    ? unknown
    : [T] extends [Params[0]]
      ? unknown
      : {
          /** No task has this field: its name is the compiler's error message. */
          'the task does not accept this item type': T;
        });

type Many<T> = Iterable<T> | AsyncIterable<T>;

/** The state shared by all the `Pipeline` objects that derive from one call of `pipeline()`. */
interface SharedState {
  readonly source: Source<unknown>;
  readonly options: RunOptions;
  run: Run | null;
}

/**
 * A source and the stages that its items pass through. Nothing runs until the pipeline is consumed, and it can be
 * consumed only once.
 */
export class Pipeline<T> implements AsyncIterable<T> {
  readonly #shared: SharedState;
  readonly #plans: readonly StagePlan[];

  /** @internal */
  constructor(shared: SharedState, plans: readonly StagePlan[]) {
    this.#shared = shared;
    this.#plans = plans;
  }

  /** Adds a stage that replaces each item with the task's result. */
  map<Params extends unknown[], Result>(
    task: TaskOn<T, Params, Result>,
    ...[options]: OptionsFor<Params>
  ): Pipeline<Awaited<Result>> {
    return this.#add('map', task, options);
  }

  /** Adds a stage that keeps the items for which the task's result is truthy. */
  filter<Params extends unknown[]>(
    task: TaskOn<T, Params, unknown>,
    ...[options]: OptionsFor<Params>
  ): Pipeline<T> {
    return this.#add('filter', task, options);
  }

  /** Adds a stage that replaces each item with those of the iterable that the task returns. A generator is read lazily. */
  flatMap<Params extends unknown[], Result>(
    task: TaskOn<T, Params, Many<Result> | PromiseLike<Many<Result>>>,
    ...[options]: OptionsFor<Params>
  ): Pipeline<Result> {
    return this.#add('flatMap', task, options);
  }

  #add<R>(kind: StageKind, task: unknown, options: StageOptions | undefined): Pipeline<R> {
    return new Pipeline(this.#shared, [...this.#plans, planStage(kind, task, options)]);
  }

  #start(): Run {
    const shared = this.#shared;
    if (shared.run !== null) {
      throw new IllegalStateError(
        'This pipeline has been consumed. Call pipeline() again, with a fresh source.',
      );
    }
    shared.run = new Run(shared.source, this.#plans, shared.options);
    shared.run.start();
    return shared.run;
  }

  /** Leaving the loop early stops every stage and closes the source. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    const run = this.#start();
    const end = { done: true, value: undefined } as const;
    const step = (result: unknown): IteratorResult<T> | Promise<IteratorResult<T>> =>
      result === ENDED ? run.finish().then(() => end) : { done: false, value: result as T };
    /**
     * The number of `next()` calls that are waiting. A later call queues behind them, so that results keep their order.
     */
    let waiting = 0;
    let last: Promise<unknown> = Promise.resolve();
    const waitAfter = async (earlier: Promise<unknown>): Promise<unknown> => {
      waiting++;
      await earlier;
      let result: unknown;
      while ((result = run.poll()) === PENDING) await run.ready();
      waiting--;
      return result;
    };
    const next = async (): Promise<IteratorResult<T>> => {
      const result = waiting === 0 ? run.poll() : PENDING;
      return result === PENDING ? (last = waitAfter(last)).then(step) : step(result);
    };
    const iterator: AsyncIterableIterator<T> = {
      next,
      return: () => run.finishEarly().then(() => end),
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator;
  }

  /** Calls `action` on this thread for each result, and waits for it if it returns a promise. */
  async forEach(action: (result: T, index: number) => unknown): Promise<void> {
    checkType(action, 'function', 'The argument of forEach()');
    const run = this.#start();
    try {
      for (let result, index = 0; (result = run.poll()) !== ENDED;) {
        const pause = result === PENDING ? run.ready() : action(result as T, index++);
        if (isThenable(pause)) await pause;
      }
    } catch (error) {
      run.fail(error);
    }
    return run.finish();
  }

  /** Runs the pipeline to its end, and resolves with every result. The results must all fit in memory. */
  async toArray(): Promise<T[]> {
    const results: T[] = [];
    await this.forEach((result) => results.push(result));
    return results;
  }

  /** Folds the results on this thread, as `Array.prototype.reduce` does. `combine` may be async. */
  reduce(combine: (total: T, result: T, index: number) => T | Promise<T>): Promise<T>;
  reduce<R>(combine: (total: R, result: T, index: number) => R | Promise<R>, initial: R): Promise<R>;
  async reduce<R>(
    combine: (total: R, result: T, index: number) => R | Promise<R>,
    ...initial: R[]
  ): Promise<R> {
    checkType(combine, 'function', 'The first argument of reduce()');
    const totals = initial.slice(0, 1);
    await this.forEach((result, index) => {
      const total = totals.length === 0 ? (result as unknown as R) : combine(totals[0], result, index);
      if (isThenable(total)) return total.then((settled) => void (totals[0] = settled as R));
      totals[0] = total;
    });
    if (totals.length === 0)
      throw typeError('reduce() got no results and no initial value. Pass an initial value.');
    return totals[0];
  }

  /** Each stage's load and counts, at any time before, during or after the run. */
  stats(): PipelineStats {
    if (this.#shared.run !== null) return this.#shared.run.stats();
    const stages = this.#plans.map(({ name, workers, on }, position) => ({
      stage: name ?? position,
      workers: on === undefined ? (workers ?? usableCores()) : 0,
      ...{ processed: 0, emitted: 0, queued: 0, retried: 0, load: 0 },
    }));
    return { read: 0, delivered: 0, elapsedMs: 0, stages, bottleneck: null };
  }
}

/**
 * Creates a pipeline over the items of `source`, to which you add stages. Each stage runs a task on threads of its own.
 *
 * The first error, an abort, or leaving the loop early stops every stage and closes the source. The pipeline settles
 * once its workers have ended or their `grace` has run out. A task's error reaches the caller with two fields added:
 * `stage`, and `index`, the position in the source of the item that led to the error.
 */
export function pipeline<T>(source: Source<T>, options?: PipelineOptions): Pipeline<T> {
  return new Pipeline({ source: checkSource(source), options: checkPipelineOptions(options), run: null }, []);
}
