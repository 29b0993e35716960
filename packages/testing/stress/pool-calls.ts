/** The calls of a pool round: how a thread makes them, and the tasks that they run. The two are one job, since tasks fork. */
import { once } from 'node:events';
import { performance } from 'node:perf_hooks';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { QueueFullError, RTInterrupted, ThreadDiedError, TimeoutError } from '../../base/index.ts';
import { move } from '../../codec/index.ts';
import { load, self, selfId, StatusWord, takeInterrupt, type Words } from '../../memory/index.ts';
import { task } from '../../modules/index.ts';
import { type CallOptions, type Future, Pool } from '../../pool/index.ts';
import { RealtimeThread } from '../../scheduler/index.ts';
import { currentSignal } from '../../threads/index.ts';
import { Phase } from './history.ts';
import { CallField, Ending, PoolHistory } from './pool-history.ts';
import { ASYNC_WORK, type Form, type PoolPlan, SHORT_GRACE_MS, type Work } from './pool-plan.ts';
import { hash, Random } from './random.ts';

/** The watchdog always fires before this timeout, so the timeout cannot hide a lost wake-up. */
const LONG_TIMEOUT_MS = 3_600_000;
const MAX_FORK_DEPTH = 3;
/** These fit in a call's record, need a block of the pool's memory, and are worth moving. */
const BYTE_LENGTHS = [16, 3000, 100_000];

export interface PoolSetup {
  readonly plan: PoolPlan;
  readonly history: Words;
}

interface Request {
  readonly id: number;
  readonly work: Work;
  readonly ms: number;
  readonly depth: number;
  /** The task sends the bytes back, the same way that they came. */
  readonly bytes: Uint8Array | null;
  readonly isMoved: boolean;
}

type Result = Pick<Request, 'id' | 'bytes'>;

/** The round that this thread is taking part in. */
let round: { readonly plan: PoolPlan; readonly history: PoolHistory };

/** A caller runs this first. The pool's workers get it as a broadcast, which also makes them load these tasks. */
export function enterPoolRound({ plan, history }: PoolSetup): void {
  round = { plan, history: new PoolHistory(history) };
}

function hasOwnBytes({ id, bytes }: Result): boolean {
  const expected = hash(id) & 0xff;
  return bytes === null || bytes.every((byte) => byte === expected);
}

/** From 2 µs to 2 ms. Work, timeouts and aborts all take their times from here, so that they race. */
function shortMs(random: Random): number {
  return 0.002 * 1000 ** random.next();
}

function spin(ms: number, isOver = (): boolean => false): void {
  for (const endMs = performance.now() + ms; performance.now() < endMs && !isOver(););
}

function isAsync(work: Work): boolean {
  return (ASYNC_WORK as readonly Work[]).includes(work);
}

/** One call, as its caller sees it. `parent` is the run that is forking it, if there is one. */
class Call {
  readonly #request: Request;
  readonly #byteLength: number | undefined;
  readonly #random: Random;
  readonly #parent: Run | null;
  readonly #options: CallOptions = {};
  readonly #controller: AbortController | null = null;
  #future: Future<Result> | null = null;
  #wasAbortedFirst = false;
  #wasCancelled = false;

  constructor(id: number, parent: Run | null) {
    const { plan, history } = round;
    const { chances } = plan;
    const random = (this.#random = new Random(plan.seed, id));
    const depth = parent === null ? 0 : parent.request.depth + 1;
    let work = random.pick(plan.work);
    // A blocked parent would need a spare worker for an async child, and starting those would take up the round.
    if (parent?.request.work === 'fork' && isAsync(work)) work = 'spin';
    if (depth === MAX_FORK_DEPTH && work.startsWith('fork')) work = 'return';
    if (work === 'ignore' && random.chance(0.95)) work = 'return'; // Each may cost the start of a thread.
    this.#byteLength = random.chance(chances.bytes) ? random.pick(BYTE_LENGTHS) : undefined;
    const bytes = this.#byteLength === undefined ? null : new Uint8Array(this.#byteLength).fill(hash(id));
    const isMoved = bytes !== null && random.chance(0.7);
    this.#request = { id, work, ms: shortMs(random), depth, bytes: isMoved ? move(bytes) : bytes, isMoved };
    this.#parent = parent;
    // A forked call has no key, since it could come to wait for its own ancestor.
    if (parent === null && random.chance(chances.key)) this.#options.key = random.between(1, plan.keys);
    if (random.chance(chances.priority)) this.#options.priority = random.between(1, 40);
    if (work.startsWith('hang') || random.chance(chances.timeout)) this.#options.timeout = shortMs(random);
    if (random.chance(chances.abort))
      this.#options.signal = (this.#controller = new AbortController()).signal;
    history.set(id, CallField.CALLER, selfId());
    history.set(id, CallField.KEY, Number(this.#options.key ?? 0));
    if (this.#controller === null || !random.chance(0.05)) return;
    this.#wasAbortedFirst = true;
    this.#cancel();
  }

  #task(): typeof syncTask {
    return isAsync(this.#request.work) ? (asyncTask as unknown as typeof syncTask) : syncTask;
  }

  #cancel(): void {
    const { id } = this.#request;
    if (this.#future !== null && this.#random.chance(0.5)) this.#wasCancelled = this.#future.cancel();
    else this.#controller!.abort({ abortOf: id });
    round.history.stamp(id, CallField.CANCELLED_AT);
  }

  async #cancelSoon(): Promise<void> {
    if (this.#random.chance(0.3)) spin(shortMs(this.#random) / 10);
    else await (this.#random.chance(0.5) ? setImmediate() : setTimeout(1));
    this.#cancel();
  }

  /** Makes the call, and resolves when it has been settled. */
  async runAsync(pool: Pool, form: 'run' | 'getAsync'): Promise<void> {
    const args = [this.#request] as const;
    const make = async (): Promise<Result> => {
      if (form === 'run') return pool.run(this.#task(), args, this.#options);
      return (this.#future = pool.submit(this.#task(), args, this.#options)).getAsync();
    };
    const settled = make().then(
      (result) => this.#onResult(result),
      (error) => this.#onError(error),
    );
    await (this.#controller === null ? settled : Promise.all([settled, this.#cancelSoon()]));
  }

  /** Makes the call. `join` then blocks until it has been settled. */
  submit(pool: Pool): this {
    try {
      this.#future = pool.submit(this.#task(), [this.#request], this.#options);
    } catch (error) {
      this.#onError(error);
    }
    return this;
  }

  join(): void {
    const future = this.#future;
    if (future === null) return;
    if (this.#controller !== null) {
      this.#wait(future, shortMs(this.#random));
      this.#cancel();
    }
    while (!future.isDone()) this.#wait(future, this.#random.pick([LONG_TIMEOUT_MS, Infinity]));
    for (;;) {
      try {
        return this.#onResult(future.get());
      } catch (error) {
        if (!(error instanceof RTInterrupted)) return this.#onError(error);
        this.#parent?.note(CallField.SAW_INTERRUPT);
      }
    }
  }

  /** An error here either ends only the wait, or is the call's own, which `join` goes on to read. */
  #wait(future: Future<Result>, timeoutMs: number): void {
    try {
      future.get(timeoutMs);
    } catch (error) {
      if (error instanceof RTInterrupted) this.#parent?.note(CallField.SAW_INTERRUPT);
      else if (!(error instanceof TimeoutError) && !future.isDone()) throw error;
    }
  }

  #onResult(result: Result): void {
    const { id, work } = this.#request;
    const isOwn = result?.id === id && result.bytes?.length === this.#byteLength && hasOwnBytes(result);
    this.#record(isOwn && work !== 'throw' ? Ending.OWN_RESULT : Ending.WRONG_RESULT);
  }

  #onError(error: unknown): void {
    const ending = this.#endingOf(error);
    this.#record(ending);
    if (ending === Ending.UNEXPLAINED) throw error; // So that the report shows it.
  }

  #endingOf(error: unknown): Ending {
    const { id, work } = this.#request;
    const { abortOf, errorOf, name } = Object(error);
    if (abortOf === id) return this.#wasAbortedFirst ? Ending.REFUSED : Ending.ABORTED;
    if (errorOf === id && work === 'throw') return Ending.OWN_RESULT;
    if (abortOf !== undefined || errorOf !== undefined) return Ending.WRONG_RESULT;
    if (this.#wasCancelled && name === 'AbortError') return Ending.ABORTED;
    if (this.#parent !== null && error === this.#parent.signal.reason) return Ending.ABORTED;
    if (error instanceof QueueFullError && 'maxQueue' in round.plan.options) return Ending.REFUSED;
    if (error instanceof TimeoutError && 'timeout' in this.#options) return Ending.TIMED_OUT;
    return error instanceof ThreadDiedError ? Ending.WORKER_DIED : Ending.UNEXPLAINED;
  }

  #record(ending: Ending): void {
    const isSecond = this.#wasCancelled && ending !== Ending.ABORTED;
    round.history.recordEnding(this.#request.id, isSecond ? Ending.SETTLED_TWICE : ending);
  }
}

/** One call, as its task sees it. */
class Run {
  readonly request: Request;
  readonly signal: AbortSignal;

  constructor(request: Request) {
    round.history.recordStart(request.id, selfId());
    this.request = request;
    this.signal = currentSignal();
    if (!hasOwnBytes(request)) this.note(CallField.SAW_DAMAGE);
  }

  note(field: CallField): void {
    round.history.set(this.request.id, field, 1);
  }

  /** Half of the calls leave the flag set, so that the pool has to clear it. */
  isInterrupted(): boolean {
    const isSet =
      this.request.id % 2 === 0 ? takeInterrupt() : load(self.status, StatusWord.INTERRUPTED) !== 0;
    if (isSet) this.note(CallField.SAW_INTERRUPT);
    return isSet;
  }

  sleep(ms: number): void {
    try {
      RealtimeThread.sleep(ms);
    } catch (error) {
      if (!(error instanceof RTInterrupted)) throw error;
      this.note(CallField.SAW_INTERRUPT);
    }
  }

  /** Returns what `make` returns for each of two new calls, or for fewer if the history is full. */
  fork<T>(make: (child: Call, pool: Pool) => T): T[] {
    return [0, 1].flatMap(() => {
      const id = round.history.addCall();
      return id === null ? [] : [make(new Call(id, this), Pool.current()!)];
    });
  }

  finish(): Result {
    const { id, work, bytes, isMoved } = this.request;
    this.isInterrupted();
    if (this.signal.aborted) this.note(CallField.SAW_ABORT);
    round.history.stamp(id, CallField.ENDED_AT);
    if (work === 'throw') throw Object.assign(new Error('The task threw, as planned.'), { errorOf: id });
    return { id, bytes: isMoved ? move(bytes!) : bytes };
  }
}

const syncTask = task('escapement:stress', (request: Request): Result => {
  const run = new Run(request);
  const { work, ms } = request;
  if (work === 'spin') spin(ms, () => run.isInterrupted());
  else if (work === 'sleep') run.sleep(ms);
  else if (work === 'hang') run.sleep(Infinity);
  else if (work === 'ignore') spin(20 * SHORT_GRACE_MS * (ms / 2));
  else if (work === 'fork') for (const child of run.fork((each, pool) => each.submit(pool))) child.join();
  return run.finish();
});

const asyncTask = task('escapement:stress', async (request: Request): Promise<Result> => {
  const run = new Run(request);
  const { id, work, ms } = request;
  run.isInterrupted();
  if (work === 'await') await (ms < 0.5 ? setImmediate() : setTimeout(ms));
  else if (work === 'forkAsync')
    await Promise.all(run.fork((child, pool) => child.runAsync(pool, id % 2 === 0 ? 'run' : 'getAsync')));
  else if (!run.signal.aborted) await once(run.signal, 'abort');
  return run.finish();
});

/** A caller makes at least this many calls however late it starts, so that no round passes by doing nothing. */
const MIN_CALLS = 8;

/** Makes calls until the round drains, and resolves when all have been settled. */
export async function runCaller(setup: PoolSetup, participant: number, pool: Pool): Promise<void> {
  enterPoolRound(setup);
  const { plan, history } = round;
  const { forms, inFlight } = plan.participants[participant];
  const random = new Random(plan.seed, participant, history.callCount());
  let count = 0;
  const callInTurn = async (): Promise<void> => {
    while (count++ < MIN_CALLS || history.phase !== Phase.DRAIN) {
      const id = history.addCall();
      if (id === null) return;
      const [call, form]: [Call, Form] = [new Call(id, null), random.pick(forms)];
      if (form === 'get') call.submit(pool).join();
      await (form === 'get' ? null : call.runAsync(pool, form)); // After a blocking call too, the other loops get a turn.
      // A refusal needs no turn of the event loop, so a run of them would starve the other loops.
      if (history.get(id, CallField.ENDING) === Ending.REFUSED) await setTimeout(1);
    }
  };
  await Promise.all(Array.from({ length: inFlight }, callInTurn));
}
