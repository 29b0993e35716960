import { checkOptions, checkType, rangeError, show, typeError } from '../../base/index.ts';
import { moduleUrl, type Task, task } from '../../modules/index.ts';
import { Most } from './layout.ts';

/** Adds a copy of a value to the schedule's history, which a task's death does not take away. */
export type Note = (value: unknown) => void;

/** How one schedule ended, for `check`. */
export interface ScenarioOutcome<Name extends string = string> {
  /** `'interrupted'` is for a task that was interrupted and ended by `RTInterrupted`. */
  status: Record<Name, 'done' | 'interrupted' | 'killed' | 'blocked'>;
  /** What the tasks that are done returned. */
  results: Partial<Record<Name, unknown>>;
  /** What they all noted, in the order in which they did. */
  history: {
    /** Its key in `tasks`. */
    task: Name;
    /** A copy of what was passed to `note`. */
    value: unknown;
  }[];
}

/** What `scenario()` takes. It must do the same each time: no randomness, no I/O, and no state but that of `setup`. */
export interface ScenarioDefinition<State = unknown, Name extends string = string> {
  /** Makes what the tasks share, afresh for each schedule. It reaches them as a thread's `args` would. */
  setup(): State;
  /** Two to four. Each runs on a thread of its own, and may be async. One that throws fails the scenario. */
  tasks: Record<Name, (state: NoInfer<State>, note: Note) => unknown>;
  /** Called after each schedule, when every task's thread has ended. Throwing fails the scenario. */
  check?(state: NoInfer<State>, outcome: ScenarioOutcome<NoInfer<Name>>): void;
  /** If true, tasks that wait for ever are no deadlock, and `check` finds them `'blocked'`. A lost wake-up still fails. */
  mayBlock?: boolean;
}

declare const takes: unique symbol;

/** A few tasks for `explore()` to interleave. Get one from `scenario()`. */
export interface Scenario<Args extends unknown[] = []> {
  /** For the type checker only: it does not exist at run time. */
  readonly [takes]: (...args: Args) => void;
}

const makers = new WeakMap<object, Task>();

/**
 * Defines a scenario for `explore()`, at the top level of a module, which each of its threads loads. Give a function, and
 * `explore()` calls that with its `args`.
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
  makers.set(handle, task(module, make));
  return handle;
}

export function makerOf(candidate: unknown): Task {
  const maker = makers.get(candidate as object);
  if (maker !== undefined) return maker;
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
  if (entries.length < 2 || entries.length > Most.TASKS)
    throw rangeError(`A scenario needs 2 to ${Most.TASKS} tasks, and this has ${entries.length}.`);
  for (const [name, each] of entries) checkType(each, 'function', `The task ${show(name)}`);
  return definition as ScenarioDefinition;
}
