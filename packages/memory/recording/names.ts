/**
 * A list of names in shared memory, as UTF-16 units.
 *
 *   | count | length | units | length | units | …
 */

export const MAX_NAME = 200;

/** The most units that a list takes. */
export const NAMES_ROOM = 480;

const CUT = '…';

export function shorten(name: string): string {
  return name.length <= MAX_NAME ? name : name.slice(0, MAX_NAME - 1).toWellFormed() + CUT;
}

/** Shortens each name, and puts an ellipsis in place of those that there is no room for. */
export function fitNames(names: readonly string[]): string[] {
  const fitted: string[] = [];
  let left = NAMES_ROOM - sizeOfNames([CUT]);
  for (const name of names) {
    const short = shorten(name);
    if ((left -= 1 + short.length) < 0) return [...fitted, CUT];
    fitted.push(short);
  }
  return fitted;
}

export function sizeOfNames(names: readonly string[]): number {
  return names.reduce((size, name) => size + 1 + name.length, 1);
}

/** They come from `fitNames`. */
export function writeNames(units: Uint16Array, at: number, names: readonly string[]): void {
  units[at++] = names.length;
  for (const name of names) {
    units[at++] = name.length;
    for (let i = 0; i < name.length; i++) units[at++] = name.charCodeAt(i);
  }
}

/** It stays within the list's room, even if the list is being written. */
export function readNames(units: Uint16Array, at: number): string[] {
  const [names, end] = [[] as string[], Math.min(at + NAMES_ROOM, units.length)];
  for (let count = units[at++]; count > 0 && at < end; count--) {
    const stop = Math.min(at + 1 + units[at], end);
    names.push(String.fromCharCode(...units.subarray(at + 1, stop)));
    at = stop;
  }
  return names;
}
