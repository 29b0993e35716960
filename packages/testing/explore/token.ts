/** A schedule as text: `e1`, and then `-`, a point, a letter and a task for each choice. It fits one scenario and one release. */
import { show, typeError } from '../../base/index.ts';
import { Most, partsOf } from './layout.ts';

/** In the order of `Act`. */
const LETTERS = 'rtisk';

export function formatToken(choices: readonly number[]): string {
  const parts = choices.map(partsOf).map(([point, act, task]) => `-${point}${LETTERS[act]}${task}`);
  return `e1${parts.join('')}`;
}

export function parseToken(token: string): number[] {
  const [version, ...parts] = token.split('-');
  const matches = parts.map((part) => /^(\d{1,5})([rtisk])([0-3])$/.exec(part));
  if (version !== 'e1' || parts.length > Most.CHOICES || matches.includes(null))
    throw typeError(
      `replay must be the token of a failed exploration, such as 'e1-12r1', not ${show(token)}.`,
    );
  return matches.map(
    (match) => (Number(match![1]) << 5) | (LETTERS.indexOf(match![2]) << 2) | Number(match![3]),
  );
}
