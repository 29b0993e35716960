import { MAX_NAME, shorten } from '../../memory/index.ts';
import { readText, readTextUnlocked } from './chains.ts';
import { type SchedulableIndex, SchedWord } from './layout.ts';
import { schedulables } from './memory.ts';
import { isHandler } from './parameters.ts';

function numberOf(schedulable: SchedulableIndex): string {
  return `${isHandler(schedulable) ? 'handler' : 'thread'}-${schedulable}`;
}

export function nameOf(schedulable: SchedulableIndex): string {
  const name = schedulables.get(schedulable, SchedWord.NAME);
  return name === 0 ? numberOf(schedulable) : readText(name);
}

/** Its name, shortened, for a caller that has no lock. If the record is being freed, it may be any text. */
export function readNameUnlocked(schedulable: SchedulableIndex): string {
  const name = schedulables.get(schedulable, SchedWord.NAME);
  return name === 0 ? numberOf(schedulable) : shorten(readTextUnlocked(name, MAX_NAME + 1));
}

/** How messages refer to a handler. */
export function handlerTitle(schedulable: SchedulableIndex): string {
  return `Handler ${JSON.stringify(nameOf(schedulable))}`;
}
