/**
 * Checks the arguments of `analyze`, and fills in the defaults. The error codes match those of the `base` layer, which
 * this layer does not import.
 */
import { inspect } from 'node:util';
import type { AnalysisOptions, AnalysisTask } from './types.ts';

/** Limits the work that is done before the step budget applies. */
const MAX_TASKS = 10_000;

const OPTIONS = ['policy', 'preemptive', 'cores', 'time', 'responseTimes'];
const FIELDS = ['name', 'cost', 'period', 'deadline', 'priority', 'jitter', 'blocking'];

export type CheckedTask = Required<AnalysisTask>;

function typeError(message: string): TypeError {
  return Object.assign(new TypeError(message), { code: 'ERR_INVALID_ARG_TYPE' });
}

function rangeError(message: string): RangeError {
  return Object.assign(new RangeError(message), { code: 'ERR_OUT_OF_RANGE' });
}

function show(value: unknown): string {
  return inspect(value, { depth: 0, maxArrayLength: 4, maxStringLength: 60, breakLength: Infinity });
}

function isRecord(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function checkChoice<T>(value: T, choices: readonly T[], what: string): T {
  if (choices.includes(value)) return value;
  throw typeError(`${what} must be one of ${choices.map(show).join(', ')}, not ${show(value)}.`);
}

export function checkOptions(options: AnalysisOptions = {}): Required<AnalysisOptions> {
  if (!isRecord(options)) {
    throw typeError(
      `The options of analyze must be an object { ${OPTIONS.join(', ')} }, not ${show(options)}.`,
    );
  }
  const unknown = Object.keys(options).find((key) => !OPTIONS.includes(key));
  if (unknown !== undefined) {
    throw typeError(`analyze has no option ${show(unknown)}. It takes ${OPTIONS.join(', ')}.`);
  }
  const { policy = 'fp', preemptive = true, cores = 1, time = 'continuous', responseTimes = true } = options;
  if (typeof cores !== 'number' || Number.isNaN(cores)) {
    throw typeError(`cores must be a whole number, not ${show(cores)}.`);
  }
  if (!Number.isInteger(cores) || cores < 1) {
    throw rangeError(`cores must be a whole number of 1 or more, not ${cores}.`);
  }
  return {
    policy: checkChoice(policy, ['fp', 'edf'], 'policy'),
    preemptive: checkChoice(preemptive, [true, false], 'preemptive'),
    cores,
    time: checkChoice(time, ['continuous', 'discrete'], 'time'),
    responseTimes: checkChoice(responseTimes, [true, false], 'responseTimes'),
  };
}

export function checkTasks(tasks: readonly AnalysisTask[], isDiscrete: boolean): CheckedTask[] {
  if (!Array.isArray(tasks)) throw typeError(`tasks must be an array, not ${show(tasks)}.`);
  if (tasks.length > MAX_TASKS) {
    throw rangeError(`analyze takes at most ${MAX_TASKS} tasks, not ${tasks.length}.`);
  }
  const checked = Array.from(tasks, (task, index) => checkTask(task, index, isDiscrete));
  const withPriority = tasks.findIndex(({ priority }) => priority !== undefined);
  const withoutPriority = tasks.findIndex(({ priority }) => priority === undefined);
  if (withPriority >= 0 && withoutPriority >= 0) {
    throw typeError(
      `The priority of ${labelOf(tasks[withoutPriority], withoutPriority)} is missing, but ${labelOf(tasks[withPriority], withPriority)} has ` +
        'one. Give every task a priority, or none.',
    );
  }
  return checked;
}

function labelOf({ name }: AnalysisTask, index: number): string {
  return typeof name === 'string' ? `task ${index} (${show(name)})` : `task ${index}`;
}

function checkTask(task: AnalysisTask, index: number, isDiscrete: boolean): CheckedTask {
  if (!isRecord(task)) {
    throw typeError(`Expected task ${index} to be an object { ${FIELDS.join(', ')} }, not ${show(task)}.`);
  }
  const unknown = Object.keys(task).find((key) => !FIELDS.includes(key));
  if (unknown !== undefined) {
    throw typeError(
      `There is no field ${show(unknown)} for ${labelOf(task, index)}. A task has ${FIELDS.join(', ')}.`,
    );
  }
  const messageFor = (field: string, rule: string, value: unknown): string =>
    `The ${field} of ${labelOf(task, index)} must be ${rule}, not ${show(value)}.`;
  const checkNumber = (field: string, value: unknown): number => {
    if (typeof value !== 'number' || Number.isNaN(value))
      throw typeError(messageFor(field, 'a number', value));
    if (field === 'period' && value <= 0) throw rangeError(messageFor(field, 'more than 0', value));
    if (value < 0) throw rangeError(messageFor(field, '0 or more', value));
    if (value === Infinity) {
      if (field !== 'period' && field !== 'deadline') throw rangeError(messageFor(field, 'finite', value));
    } else if (isDiscrete && field !== 'priority' && !Number.isInteger(value)) {
      throw rangeError(messageFor(field, "a whole number when time is 'discrete'", value));
    }
    return value;
  };

  const {
    name = `task ${index}`,
    cost,
    period,
    deadline = period,
    priority,
    jitter = 0,
    blocking = 0,
  } = task;
  if (typeof name !== 'string') throw typeError(messageFor('name', 'a string', name));
  return {
    name,
    cost: checkNumber('cost', cost),
    period: checkNumber('period', period),
    deadline: checkNumber('deadline', deadline),
    priority: priority === undefined ? -deadline : checkNumber('priority', priority),
    jitter: checkNumber('jitter', jitter),
    blocking: checkNumber('blocking', blocking),
  };
}
