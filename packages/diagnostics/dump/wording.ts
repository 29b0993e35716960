/** How dumps and traces put a wait into words. */
import type { WaitKind } from '../../memory/index.ts';

/** Each phrase follows the words "waits for". The names are already quoted. */
const BLOCKER_PHRASES: Record<WaitKind, (names: string) => string> = {
  fetch: (name) => `an item from buffer ${name}`,
  post: (name) => `room in buffer ${name}`,
  select: (names) => `an item from any of ${names}`,
  empty: (name) => `buffer ${name} to be empty`,
  notEmpty: (name) => `buffer ${name} to have an item`,
  full: (name) => `buffer ${name} to be full`,
  notFull: (name) => `buffer ${name} to have room`,
  lock: (name) => `lock ${name}`,
  semaphore: (name) => `a permit of ${name}`,
  countDown: (name) => `${name} to reach 0`,
  condition: (name) => `a signal on a condition of lock ${name}`,
  barrier: (name) => `the other parties of ${name}`,
  join: (name) => `the end of thread ${name}`,
  sleep: () => 'the end of a sleep',
  period: () => 'its next release',
  budget: () => 'more budget',
  stageInput: (name) => `input to stage ${name}`,
  stageOutput: (name) => `room for the results of stage ${name}`,
  pipeline: () => "a pipeline's next result",
  handlers: () => 'timers or handlers',
  future: () => 'a Future',
  pool: (name) => `a call of pool ${name}`,
  work: () => 'work',
  runtime: () => 'the runtime',
};

export function describeWait(kind: WaitKind, quotedNames: readonly string[]): string {
  return BLOCKER_PHRASES[kind](quotedNames.join(', '));
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}

/**
 * Quotes a name for a trace or a report. Those files need no escapes for safety, so a user can search for the name as
 * it is.
 */
export function inQuotes(name: string): string {
  return `“${name}”`;
}
