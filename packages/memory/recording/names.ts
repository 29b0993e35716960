/**
 * A list of names in shared memory, as UTF-16 units.
 *
 *   | count | length | units | length | units | …
 */

export const MAX_NAME = 200;

/** The most UTF-16 units that one list takes. */
export const MAX_LIST_UNITS = 480;

const ELLIPSIS = '…';

export function shorten(name: string): string {
  return name.length <= MAX_NAME ? name : name.slice(0, MAX_NAME - 1).toWellFormed() + ELLIPSIS;
}

/** Shortens each name, and replaces the names that do not fit in `MAX_LIST_UNITS` with one ellipsis. */
export function fitNames(names: readonly string[]): string[] {
  const fitted: string[] = [];
  let left = MAX_LIST_UNITS - sizeOfNames([ELLIPSIS]);
  for (const name of names) {
    const short = shorten(name);
    if ((left -= 1 + short.length) < 0) return [...fitted, ELLIPSIS];
    fitted.push(short);
  }
  return fitted;
}

export function sizeOfNames(names: readonly string[]): number {
  return names.reduce((size, name) => size + 1 + name.length, 1);
}

/** `names` must come from `fitNames`. */
export function writeNames(units: Uint16Array, at: number, names: readonly string[]): void {
  units[at++] = names.length;
  for (const name of names) {
    units[at++] = name.length;
    for (let i = 0; i < name.length; i++) units[at++] = name.charCodeAt(i);
  }
}

/** Reads at most `MAX_LIST_UNITS` units, even if another thread is writing the list. */
export function readNames(units: Uint16Array, at: number): string[] {
  const [names, end] = [[] as string[], Math.min(at + MAX_LIST_UNITS, units.length)];
  for (let count = units[at++]; count > 0 && at < end; count--) {
    const stop = Math.min(at + 1 + units[at], end);
    names.push(String.fromCharCode(...units.subarray(at + 1, stop)));
    at = stop;
  }
  return names;
}
