import { LONGEST_NAME, shorten } from '../../memory/index.ts';
import { glimpseText, readText } from './chains.ts';
import { SchedWord } from './layout.ts';
import { schedulables } from './memory.ts';
import { isHandler } from './parameters.ts';

function numberOf(s: number): string {
  return `${isHandler(s) ? 'handler' : 'thread'}-${s}`;
}

export function nameOf(s: number): string {
  const name = schedulables.get(s, SchedWord.NAME);
  return name === 0 ? numberOf(s) : readText(name);
}

/** Its name, shortened, for a caller that has no lock. If the record is being freed, it may be any text. */
export function glimpseName(s: number): string {
  const name = schedulables.get(s, SchedWord.NAME);
  return name === 0 ? numberOf(s) : shorten(glimpseText(name, LONGEST_NAME + 1));
}

/** How messages refer to a handler. */
export function handlerTitle(s: number): string {
  return `Handler ${JSON.stringify(nameOf(s))}`;
}
