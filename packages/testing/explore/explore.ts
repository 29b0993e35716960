import { once } from 'node:events';
import {
  checkArray,
  checkAsyncOptions,
  checkChoice,
  checkInteger,
  checkOptions,
  checkType,
  inSeparateRuntime,
  typeError,
} from '../../base/index.ts';
import { MAX_BYTES } from '../../buffer/index.ts';
import { defaultCodec, encode, Frame } from '../../codec/index.ts';
import { addressOf, refuseWhileLoading } from '../../modules/index.ts';
import { terminateWorker } from '../../threads/index.ts';
import { spawnExplorer } from './thread-setup.ts';
import type { ControllerData, FailureData, Verdict } from './controller-thread.ts';
import { Action } from './layout.ts';
import { factoryOf, type Scenario } from './scenario.ts';
import { unpackError } from './packed-error.ts';
import { parseToken } from './token.ts';

/** In the order of `Action`, from TIMEOUT on. */
const FAULTS = ['timeout', 'interrupt', 'suspend', 'kill'] as const;

/** Which schedules `explore()` runs, and with what faults. */
export interface ExploreOptions<Args extends unknown[] = []> {
  /**
   * The arguments for a scenario that is defined by a function. They must be data: no buffers, locks or shared memory.
   */
  args?: Args;
  /**
   * The maximum number of preemptions in a schedule, where each fault counts as one. With `samples`, it is the mean
   * number. The default is 2.
   */
  preemptions?: number;
  /** The faults that may be injected at any scheduling point. The default is `['timeout']`. */
  faults?: readonly (typeof FAULTS)[number][];
  /** The names of the tasks that may be interrupted, suspended or killed. The default is every task. */
  victims?: readonly string[];
  /** Runs this many random schedules, instead of enumerating all of them. */
  samples?: number;
  /** The seed of the random schedules that `samples` asks for. The default is 1. */
  seed?: number;
  /** Stops an enumeration after this many schedules, with `complete` false. The default is 100,000. */
  maxSchedules?: number;
  /** The `token` of a `ScenarioError`. Only that schedule is run. */
  replay?: string;
  /** Stops the exploration, which rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** What `explore()` resolves with when no schedule has failed. */
export interface Exploration {
  /** The number of schedules that were run. */
  schedules: number;
  /** The number of scheduling points in the longest schedule. */
  points: number;
  /** Whether every schedule within the bound of `preemptions` was run. */
  complete: boolean;
}

/** What `explore()` rejects with when a schedule fails. The message includes the trace and the replay token. */
export class ScenarioError extends Error {
  /** The name that the error's stack trace begins with. */
  override readonly name = 'ScenarioError';
  /** The same for every `kind` of failure. */
  readonly code = 'ERR_SCENARIO_FAILED';
  /** How the schedule failed. For `'assertion'`, the error's `cause` is the value that was thrown. */
  declare readonly kind: 'assertion' | 'deadlock' | 'lost wake-up' | 'livelock';
  /** Identifies the failed schedule. Pass it as the `replay` option to run that schedule again. */
  declare readonly token: string;
  /** The lines of the message that say what each task did, in order. */
  declare readonly trace: readonly string[];

  /** @internal */
  constructor({ message, kind, token, trace }: FailureData, cause: unknown) {
    super(message, cause === undefined ? {} : { cause });
    Object.defineProperty(Object.assign(this, { kind, token }), 'trace', { value: trace });
  }
}

export interface Request {
  readonly preemptions: number;
  readonly actions: readonly Action[];
  readonly victims: readonly string[] | undefined;
  readonly samples: number | undefined;
  readonly seed: number;
  readonly maxSchedules: number;
  readonly choices: readonly number[] | undefined;
}

const OPTIONS = [
  'args',
  'preemptions',
  'faults',
  'victims',
  'samples',
  'seed',
  'maxSchedules',
  'replay',
  'signal',
] as const;

function requestOf(options: ExploreOptions<unknown[]>): Request {
  const { preemptions = 2, faults = ['timeout'], victims, samples, seed = 1, replay } = options;
  const { maxSchedules = samples ?? 100_000 } = options;
  const max = Number.MAX_SAFE_INTEGER;
  if (options.seed !== undefined && samples === undefined && replay === undefined)
    throw typeError('A seed is for random schedules. Say how many with samples.');
  return {
    preemptions: checkInteger(preemptions, 'preemptions', 0, 100),
    actions: checkArray(faults, 'faults').map(
      (fault) => Action.TIMEOUT + FAULTS.indexOf(checkChoice(fault, FAULTS, 'A fault')),
    ),
    victims:
      victims === undefined
        ? undefined
        : checkArray(victims, 'victims').map((name) => checkType(name, 'string', 'A victim')),
    samples: samples === undefined ? undefined : checkInteger(samples, 'samples', 1, max),
    seed: checkInteger(seed, 'seed', 0, 2 ** 32 - 1),
    maxSchedules: maxSchedules === Infinity ? Infinity : checkInteger(maxSchedules, 'maxSchedules', 1, max),
    choices: replay === undefined ? undefined : parseToken(checkType(replay, 'string', 'replay')),
  };
}

/** Refuses shared objects. The explorer has a separate runtime, in which the caller's buffers and locks are not valid. */
function checkData(args: readonly unknown[]): readonly unknown[] {
  try {
    encode(defaultCodec, args, new Frame(), MAX_BYTES, 'args');
    return args;
  } catch (cause) {
    throw Object.assign(typeError('args must be data. Make buffers, locks and shared memory in setup.'), {
      cause,
    });
  }
}

/**
 * Runs a scenario many times, one thread at a time, with a different interleaving of its atomic operations each time.
 * Rejects with a `ScenarioError` at the first failed assertion, deadlock, lost wake-up or livelock. The scenario runs
 * in a separate runtime, so it shares no buffers or locks with the caller.
 */
export async function explore<Args extends unknown[]>(
  scenario: Scenario<Args>,
  options?: ExploreOptions<NoInfer<Args>>,
): Promise<Exploration> {
  const address = addressOf(factoryOf(scenario), 'explore()');
  const checked = checkOptions(options, OPTIONS, 'explore()');
  const { signal } = checkAsyncOptions({ signal: checked.signal }, 'explore()');
  const controller: ControllerData = {
    source: { address, args: checkData(checkArray(checked.args ?? [], 'args')) },
    request: requestOf(checked),
  };
  refuseWhileLoading();
  const worker = inSeparateRuntime(() => spawnExplorer({ workerData: { controller } }));
  try {
    const ended = once(worker, 'exit').then(() =>
      Promise.reject(typeError('The scenario ended its own thread.')),
    );
    const [verdict] = (await Promise.race([once(worker, 'message', { signal }), ended])) as [Verdict];
    if ('exploration' in verdict) return verdict.exploration;
    throw 'error' in verdict
      ? unpackError(verdict.error)
      : new ScenarioError(verdict.failure, unpackError(verdict.cause));
  } catch (error) {
    throw signal?.aborted ? signal.reason : error;
  } finally {
    await terminateWorker(worker);
  }
}
