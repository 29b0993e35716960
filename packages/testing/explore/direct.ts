/** The director's thread: runs a search, and sends its verdict. */
import { parentPort } from 'node:worker_threads';
import { IllegalStateError, quote, rangeError } from '../../base/index.ts';
import { abridge, headlineOf, traceOf } from './account.ts';
import type { Script } from './cast.ts';
import { Director, type Run } from './director.ts';
import type { Exploration, Request, ScenarioError } from './explore.ts';
import { Act, optionsFor } from './layout.ts';
import { enumerate, replay, sample, type Search } from './search.ts';
import { pack, type Thrown } from './thrown.ts';
import { formatToken } from './token.ts';

export interface DirectorData {
  readonly script: Script;
  readonly request: Request;
}

export type Verdict =
  { exploration: Exploration } | { error: Thrown } | { failure: FailureData; cause: Thrown };

export type FailureData = Pick<ScenarioError, 'message' | 'kind' | 'token' | 'trace'>;

function allowedBy({ acts, victims }: Request, names: readonly string[]): number {
  const stranger = victims?.find((name) => !names.includes(name));
  if (stranger !== undefined)
    throw rangeError(`victims names ${quote(stranger)}, but the tasks are ${names.map(quote).join(', ')}.`);
  const exposed = names.reduce(
    (bits, name, task) => (victims?.includes(name) === false ? bits : bits | (1 << task)),
    0,
  );
  return acts.reduce(
    (bits, act) => bits | optionsFor(act, act === Act.TIMEOUT ? 15 : exposed),
    optionsFor(Act.RUN, 15),
  );
}

function searchFor(request: Request, names: readonly string[]): Search {
  const [{ preemptions, samples, seed, choices }, allowed] = [request, allowedBy(request, names)];
  if (choices !== undefined) return replay(choices);
  return samples === undefined
    ? enumerate(preemptions, allowed)
    : sample(samples, seed, preemptions, allowed);
}

/** Runs the schedule again, to trace it. */
function failureOf(director: Director, failed: Run, schedules: number): Verdict {
  const { choices } = failed;
  const run = failed.failure!.kind === 'hung' ? failed : director.run({ choices, tracing: true });
  const failure =
    run.failure?.kind === failed.failure!.kind ? run.failure : { kind: 'diverged' as const, tasks: [] };
  const headline = headlineOf(failure, director.names);
  if (failure.kind === 'diverged') throw new IllegalStateError(headline);
  const [token, trace] = [formatToken(choices), traceOf(run.log, director.names)];
  const message = [
    headline,
    '',
    ...abridge(trace).map((line) => `  ${line}`),
    '',
    `That was schedule ${schedules}. Run it again with { replay: '${token}' }.`,
  ].join('\n');
  const kind = failure.kind === 'hung' ? 'livelock' : failure.kind;
  return { failure: { message, kind, token, trace }, cause: pack(failure.cause) };
}

function conduct(director: Director, request: Request): Verdict {
  const search = searchFor(request, director.names);
  const exploration: Exploration = { schedules: 0, points: 0, complete: request.samples === undefined };
  for (let next = search.next(); !next.done;) {
    const counts = !next.value.repeat;
    if (counts && exploration.schedules === request.maxSchedules)
      return { exploration: { ...exploration, complete: false } };
    const run = director.run(next.value);
    if (counts) exploration.schedules++;
    exploration.points = Math.max(exploration.points, run.options.length);
    if (run.failure?.kind === 'diverged')
      throw new IllegalStateError(headlineOf(run.failure, director.names));
    if (run.failure !== null) return failureOf(director, run, exploration.schedules || 1);
    next = search.next(run);
  }
  return { exploration };
}

export async function direct({ script, request }: DirectorData): Promise<void> {
  try {
    parentPort!.postMessage(conduct(await Director.open(script), request));
  } catch (error) {
    parentPort!.postMessage({ error: pack(error) } satisfies Verdict);
  }
}
