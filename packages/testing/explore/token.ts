/**
 * A replay token is a schedule as text: `e1`, followed for each choice by `-`, the point, the action's letter and the
 * task. A token is valid for one scenario and one release of the package.
 */
import { show, typeError } from '../../base/index.ts';
import { Max, decodeChoice } from './layout.ts';

/** In the order of `Action`. */
const LETTERS = 'rtisk';

export function formatToken(choices: readonly number[]): string {
  const parts = choices
    .map(decodeChoice)
    .map(([point, action, task]) => `-${point}${LETTERS[action]}${task}`);
  return `e1${parts.join('')}`;
}

export function parseToken(token: string): number[] {
  const [version, ...parts] = token.split('-');
  const matches = parts.map((part) => /^(\d{1,5})([rtisk])([0-3])$/.exec(part));
  if (version !== 'e1' || parts.length > Max.CHOICES || matches.includes(null))
    throw typeError(
      `replay must be the token of a failed exploration, such as 'e1-12r1', not ${show(token)}.`,
    );
  return matches.map(
    (match) => (Number(match![1]) << 5) | (LETTERS.indexOf(match![2]) << 2) | Number(match![3]),
  );
}
