import { checkOptions, checkType, rangeError, show, typeError } from '../../base/index.ts';
import { moduleUrl, type Task, task } from '../../modules/index.ts';
import { Max } from './layout.ts';

/** Adds a copy of a value to the schedule's history. The entry remains even if the task is killed later. */
export type Note = (value: unknown) => void;

/** How one schedule ended, for `check`. */
export interface ScenarioOutcome<Name extends string = string> {
  /** How each task ended. `'interrupted'` means that the task was interrupted and let `RTInterrupted` escape. */
  status: Record<Name, 'done' | 'interrupted' | 'killed' | 'blocked'>;
  /** The return value of each task whose status is `'done'`. */
  results: Partial<Record<Name, unknown>>;
  /** Every call of `note`, by any task, in the order in which the calls were made. */
  history: {
    /** The key in `tasks` of the task that called `note`. */
    task: Name;
    /** A copy of what was passed to `note`. */
    value: unknown;
  }[];
}

/**
 * What `scenario()` takes. A scenario must be deterministic: no randomness, no I/O, and no state outside what `setup`
 * returns.
 */
export interface ScenarioDefinition<State = unknown, Name extends string = string> {
  /**
   * Creates the state that the tasks share, once for each schedule. The state is passed to them like a thread's `args`.
   */
  setup(): State;
  /** Two to four functions. Each runs on its own thread, and may be async. A task that throws fails the scenario. */
  tasks: Record<Name, (state: NoInfer<State>, note: Note) => unknown>;
  /** Called after each schedule, when every task's thread has ended. Throwing fails the scenario. */
  check?(state: NoInfer<State>, outcome: ScenarioOutcome<NoInfer<Name>>): void;
  /**
   * If true, tasks that wait for ever are not reported as a deadlock, and `check` sees their status as `'blocked'`. A
   * lost wake-up still fails the scenario.
   */
  mayBlock?: boolean;
}

declare const takes: unique symbol;

/** A few tasks for `explore()` to interleave. Get one from `scenario()`. */
export interface Scenario<Args extends unknown[] = []> {
  /** For the type checker only: it does not exist at run time. */
  readonly [takes]: (...args: Args) => void;
}

const factories = new WeakMap<object, Task>();

/**
 * Defines a scenario for `explore()`. Call it at the top level of a module, because each of the scenario's threads
 * loads that module. If `definition` is a function, `explore()` calls it with its `args` option.
 */
export function scenario<State, Name extends string, Args extends unknown[] = []>(
  module: string | URL,
  definition: ScenarioDefinition<State, Name> | ((...args: Args) => ScenarioDefinition<State, Name>),
): Scenario<Args> {
  moduleUrl(module, 'scenario()');
  if (typeof definition !== 'function') checkDefinition(definition);
  const make = (...args: unknown[]): ScenarioDefinition =>
    checkDefinition(typeof definition === 'function' ? definition(...(args as Args)) : definition);
  const handle = Object.freeze({}) as Scenario<Args>;
  factories.set(handle, task(module, make));
  return handle;
}

export function factoryOf(candidate: unknown): Task {
  const factory = factories.get(candidate as object);
  if (factory !== undefined) return factory;
  throw typeError(
    `explore() needs a scenario, not ${show(candidate)}. Make one with scenario(import.meta.url, { setup, tasks }).`,
  );
}

function checkDefinition(definition: unknown): ScenarioDefinition {
  const known = ['setup', 'tasks', 'check', 'mayBlock'] as const;
  const { setup, tasks, check, mayBlock } = checkOptions(
    definition as ScenarioDefinition,
    known,
    'A scenario',
  );
  checkType(setup, 'function', "A scenario's setup");
  if (check !== undefined) checkType(check, 'function', "A scenario's check");
  if (mayBlock !== undefined) checkType(mayBlock, 'boolean', 'mayBlock');
  if (typeof tasks !== 'object' || tasks === null)
    throw typeError(`A scenario's tasks must be an object of functions, not ${show(tasks)}.`);
  const entries = Object.entries(tasks);
  if (entries.length < 2 || entries.length > Max.TASKS)
    throw rangeError(`A scenario needs 2 to ${Max.TASKS} tasks, and this has ${entries.length}.`);
  for (const [name, each] of entries) checkType(each, 'function', `The task ${show(name)}`);
  return definition as ScenarioDefinition;
}
