import { MAX_NAME, shorten } from '../../memory/index.ts';
import { readText, readTextUnlocked } from './chains.ts';
import { type SchedulableIndex, SchedWord } from './layout.ts';
import { schedulables } from './memory.ts';
import { isHandler } from './parameters.ts';

function defaultNameOf(schedulable: SchedulableIndex): string {
  return `${isHandler(schedulable) ? 'handler' : 'thread'}-${schedulable}`;
}

export function nameOf(schedulable: SchedulableIndex): string {
  const name = schedulables.get(schedulable, SchedWord.NAME);
  return name === 0 ? defaultNameOf(schedulable) : readText(name);
}

/**
 * The shortened name, for a caller that does not hold the lock. If the record is being freed, the result may be any
 * text.
 */
export function readNameUnlocked(schedulable: SchedulableIndex): string {
  const name = schedulables.get(schedulable, SchedWord.NAME);
  return name === 0 ? defaultNameOf(schedulable) : shorten(readTextUnlocked(name, MAX_NAME + 1));
}

/** How messages refer to a handler. */
export function handlerTitle(schedulable: SchedulableIndex): string {
  return `Handler ${JSON.stringify(nameOf(schedulable))}`;
}
