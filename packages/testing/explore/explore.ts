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
import { spawnExplorer } from './cast.ts';
import type { DirectorData, FailureData, Verdict } from './direct.ts';
import { Act } from './layout.ts';
import { makerOf, type Scenario } from './scenario.ts';
import { unpack } from './thrown.ts';
import { parseToken } from './token.ts';

/** In the order of `Act`, from TIMEOUT on. */
const FAULTS = ['timeout', 'interrupt', 'suspend', 'kill'] as const;

/** Which schedules `explore()` runs, and with what faults. */
export interface ExploreOptions<Args extends unknown[] = []> {
  /** For a scenario that is a function. They must be data. */
  args?: Args;
  /** The most that a schedule may have, with each fault counting as one; or with `samples`, the mean. The default is 2. */
  preemptions?: number;
  /** What may befall a task at any point. The default is `['timeout']`. */
  faults?: readonly (typeof FAULTS)[number][];
  /** The tasks that may be interrupted, suspended or killed. The default is all. */
  victims?: readonly string[];
  /** Runs this many random schedules, in place of every one. */
  samples?: number;
  /** For `samples`. The default is 1. */
  seed?: number;
  /** Stops an enumeration, which is then not `complete`. The default is 100,000. */
  maxSchedules?: number;
  /** Runs only the schedule of this token. */
  replay?: string;
  /** Stops the exploration, which rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** What `explore()` resolves with when no schedule has failed. */
export interface Exploration {
  /** How many were run. */
  schedules: number;
  /** The most points at which one schedule could have gone another way. */
  points: number;
  /** Whether every schedule within the bound was run. */
  complete: boolean;
}

/** A schedule in which the scenario failed. Its message has the trace and the token. */
export class ScenarioError extends Error {
  /** Begins its stack trace. */
  override readonly name = 'ScenarioError';
  /** The same for every `kind` of failure. */
  readonly code = 'ERR_SCENARIO_FAILED';
  /** For `'assertion'`, `cause` is what was thrown. */
  declare readonly kind: 'assertion' | 'deadlock' | 'lost wake-up' | 'livelock';
  /** For the `replay` option. */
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
  readonly acts: readonly Act[];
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
  const most = Number.MAX_SAFE_INTEGER;
  if (options.seed !== undefined && samples === undefined && replay === undefined)
    throw typeError('A seed is for random schedules. Say how many with samples.');
  return {
    preemptions: checkInteger(preemptions, 'preemptions', 0, 100),
    acts: checkArray(faults, 'faults').map(
      (fault) => Act.TIMEOUT + FAULTS.indexOf(checkChoice(fault, FAULTS, 'A fault')),
    ),
    victims:
      victims === undefined
        ? undefined
        : checkArray(victims, 'victims').map((name) => checkType(name, 'string', 'A victim')),
    samples: samples === undefined ? undefined : checkInteger(samples, 'samples', 1, most),
    seed: checkInteger(seed, 'seed', 0, 2 ** 32 - 1),
    maxSchedules: maxSchedules === Infinity ? Infinity : checkInteger(maxSchedules, 'maxSchedules', 1, most),
    choices: replay === undefined ? undefined : parseToken(checkType(replay, 'string', 'replay')),
  };
}

/** The explorer has a runtime of its own, where this one's buffers and locks would mean nothing. */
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
 * Runs a scenario again and again, one thread at a time, in a different order of its atomic steps each time. Rejects with
 * a `ScenarioError` at the first failed assertion, deadlock, lost wake-up or livelock. It has a runtime of its own.
 */
export async function explore<Args extends unknown[]>(
  scenario: Scenario<Args>,
  options?: ExploreOptions<NoInfer<Args>>,
): Promise<Exploration> {
  const address = addressOf(makerOf(scenario), 'explore()');
  const checked = checkOptions(options, OPTIONS, 'explore()');
  const { signal } = checkAsyncOptions({ signal: checked.signal }, 'explore()');
  const director: DirectorData = {
    script: { address, args: checkData(checkArray(checked.args ?? [], 'args')) },
    request: requestOf(checked),
  };
  refuseWhileLoading();
  const worker = inSeparateRuntime(() => spawnExplorer({ workerData: { director } }));
  try {
    const ended = once(worker, 'exit').then(() =>
      Promise.reject(typeError('The scenario ended its own thread.')),
    );
    const [verdict] = (await Promise.race([once(worker, 'message', { signal }), ended])) as [Verdict];
    if ('exploration' in verdict) return verdict.exploration;
    throw 'error' in verdict
      ? unpack(verdict.error)
      : new ScenarioError(verdict.failure, unpack(verdict.cause));
  } catch (error) {
    throw signal?.aborted ? signal.reason : error;
  } finally {
    await terminateWorker(worker);
  }
}
