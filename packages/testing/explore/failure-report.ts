/** Formats the headline and the trace of a `ScenarioError`. */
import { inspect } from 'node:util';
import { messageOf, quote } from '../../base/index.ts';
import type { Failure } from './controller.ts';
import { Max } from './layout.ts';
import type { LogEntry } from './execution-state.ts';

type Step = Extract<LogEntry, { 1: 'step' }>;

const MAX_LINES = 80;

function formatValue(value: unknown): string {
  return inspect(value, {
    depth: 2,
    maxArrayLength: 8,
    maxStringLength: 40,
    breakLength: Infinity,
    compact: true,
  });
}

function describeSteps(steps: readonly Step[], call: string): string {
  const [, , operation, inner] = steps.at(-1)!;
  const last =
    operation === 'wait' ? 'waits' : `${steps.length > 1 ? 'the last is ' : ''}Atomics.${operation}`;
  const count = `${steps.length} step${steps.length === 1 ? '' : 's'}`;
  return `${call || 'on its event loop'}: ${count}, ${operation === 'wait' ? 'and ' : ''}${last}${inner && operation !== 'wait' ? ` in ${inner}` : ''}`;
}

/** Returns a line for each event, note and error in the log. Consecutive steps of one call share a line. */
export function formatTrace(log: readonly LogEntry[], names: readonly string[]): string[] {
  const labels = names.map((name) => quote(name).slice(1, -1));
  const width = Math.max(...labels.map(({ length }) => length));
  const lines: string[] = [];
  let steps: Step[] = [];
  const add = (task: number, text: string): unknown => lines.push(`${labels[task].padEnd(width)}  ${text}`);
  const flush = (): void => {
    if (steps.length > 0) add(steps[0][0], describeSteps(steps, steps[0][4]));
    steps = [];
  };
  for (const entry of log) {
    const task = entry[0];
    if (entry[1] !== 'step' || steps[0]?.[0] !== task || steps[0][4] !== entry[4]) flush();
    if (entry[1] === 'step') steps.push(entry);
    else if (entry[1] === 'event') add(task, entry[2]);
    else if (entry[1] === 'note') add(task, `notes ${formatValue(entry[2])}`);
    else if (entry[1] === 'error') add(task, 'throws');
  }
  flush();
  return lines;
}

export function truncateTrace(lines: readonly string[]): string[] {
  if (lines.length <= MAX_LINES) return [...lines];
  const half = MAX_LINES / 2;
  return [
    ...lines.slice(0, half),
    `… ${lines.length - MAX_LINES} more lines are in the error's trace`,
    ...lines.slice(-half),
  ];
}

export function formatHeadline({ kind, tasks, cause, awaiting }: Failure, names: readonly string[]): string {
  const taskNames = tasks.map((task) => quote(names[task])).join(' and ');
  switch (kind) {
    case 'assertion':
      return `${tasks.length === 0 ? 'The check' : `Task ${taskNames}`} threw: ${messageOf(cause)}`;
    case 'deadlock':
      return `Deadlock: ${taskNames} would wait for ever.${awaiting ? ' (In a scenario, I/O, import() and messages never arrive.)' : ''}`;
    case 'lost wake-up':
      return `Lost wake-up: ${taskNames} is still blocked, although what it waits for has happened.`;
    case 'livelock':
      return `Livelock: ${taskNames} is still running after ${Max.POINTS} points.`;
    case 'diverged':
      return (
        'The schedule does not fit the scenario. A token is valid only for the code that made it, and a scenario must do the ' +
        'same each time: no Math.random, Date.now or I/O, and no state outside what setup returns.'
      );
    case 'hung':
      return (
        'A task has made no step for 10 seconds. It is in an endless loop, has called process.exit(), or catches every error ' +
        'and tries again.'
      );
  }
}
