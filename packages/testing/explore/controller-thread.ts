/** The controller's thread. It runs one search, and sends the verdict to the thread that called `explore()`. */
import { parentPort } from 'node:worker_threads';
import { IllegalStateError, quote, rangeError } from '../../base/index.ts';
import { truncateTrace, formatHeadline, formatTrace } from './failure-report.ts';
import type { ScenarioSource } from './thread-setup.ts';
import { Controller, type RunResult } from './controller.ts';
import type { Exploration, Request, ScenarioError } from './explore.ts';
import { Action, optionsFor } from './layout.ts';
import { enumerate, replay, sample, type Search } from './search.ts';
import { packError, type PackedError } from './packed-error.ts';
import { formatToken } from './token.ts';

export interface ControllerData {
  readonly source: ScenarioSource;
  readonly request: Request;
}

export type Verdict =
  { exploration: Exploration } | { error: PackedError } | { failure: FailureData; cause: PackedError };

export type FailureData = Pick<ScenarioError, 'message' | 'kind' | 'token' | 'trace'>;

function allowedOptions({ actions, victims }: Request, names: readonly string[]): number {
  const unknownName = victims?.find((name) => !names.includes(name));
  if (unknownName !== undefined)
    throw rangeError(
      `victims names ${quote(unknownName)}, but the tasks are ${names.map(quote).join(', ')}.`,
    );
  const victimBits = names.reduce(
    (bits, name, task) => (victims?.includes(name) === false ? bits : bits | (1 << task)),
    0,
  );
  return actions.reduce(
    (bits, action) => bits | optionsFor(action, action === Action.TIMEOUT ? 15 : victimBits),
    optionsFor(Action.RUN, 15),
  );
}

function searchFor(request: Request, names: readonly string[]): Search {
  const [{ preemptions, samples, seed, choices }, allowed] = [request, allowedOptions(request, names)];
  if (choices !== undefined) return replay(choices);
  return samples === undefined
    ? enumerate(preemptions, allowed)
    : sample(samples, seed, preemptions, allowed);
}

/**
 * Runs the failed schedule again with tracing on, and builds the verdict from that run. A hung schedule is not run
 * again.
 */
function failureOf(controller: Controller, failed: RunResult, schedules: number): Verdict {
  const { choices } = failed;
  const run = failed.failure!.kind === 'hung' ? failed : controller.run({ choices, tracing: true });
  const failure =
    run.failure?.kind === failed.failure!.kind ? run.failure : { kind: 'diverged' as const, tasks: [] };
  const headline = formatHeadline(failure, controller.names);
  if (failure.kind === 'diverged') throw new IllegalStateError(headline);
  const [token, trace] = [formatToken(choices), formatTrace(run.log, controller.names)];
  const message = [
    headline,
    '',
    ...truncateTrace(trace).map((line) => `  ${line}`),
    '',
    `That was schedule ${schedules}. Run it again with { replay: '${token}' }.`,
  ].join('\n');
  const kind = failure.kind === 'hung' ? 'livelock' : failure.kind;
  return { failure: { message, kind, token, trace }, cause: packError(failure.cause) };
}

function runSearch(controller: Controller, request: Request): Verdict {
  const search = searchFor(request, controller.names);
  const exploration: Exploration = { schedules: 0, points: 0, complete: request.samples === undefined };
  for (let next = search.next(); !next.done;) {
    const isNew = !next.value.repeat;
    if (isNew && exploration.schedules === request.maxSchedules)
      return { exploration: { ...exploration, complete: false } };
    const run = controller.run(next.value);
    if (isNew) exploration.schedules++;
    exploration.points = Math.max(exploration.points, run.options.length);
    if (run.failure?.kind === 'diverged')
      throw new IllegalStateError(formatHeadline(run.failure, controller.names));
    if (run.failure !== null) return failureOf(controller, run, exploration.schedules || 1);
    next = search.next(run);
  }
  return { exploration };
}

export async function runController({ source, request }: ControllerData): Promise<void> {
  try {
    parentPort!.postMessage(runSearch(await Controller.open(source), request));
  } catch (error) {
    parentPort!.postMessage({ error: packError(error) } satisfies Verdict);
  }
}
