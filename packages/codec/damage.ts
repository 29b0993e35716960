/** What the reader needs in order to trust nothing in its bytes. */
import type { Address } from '../modules/index.ts';

export function damaged(options?: ErrorOptions): Error {
  return Object.assign(new Error('An item could not be decoded: its bytes are damaged.', options), {
    code: 'ERR_DAMAGED',
  });
}

/** For a constructor that judges its own arguments. */
export function rebuild<T>(make: () => T): T {
  try {
    return make();
  } catch (cause) {
    // These two are the state of the process, not of the bytes.
    const { code } = cause as { code?: string };
    throw code === 'ERR_TOO_MANY_THREADS' || code === 'ERR_TABLE_FULL' ? cause : damaged({ cause });
  }
}

function isPrimitive(value: unknown): boolean {
  return typeof value !== 'object' || value === null;
}

/** What the kinds that bytes can carry have for a seed: up to three primitives. */
export function isSeed(seed: unknown): boolean {
  return isPrimitive(seed) || (Array.isArray(seed) && seed.length <= 3 && seed.every(isPrimitive));
}

export function isClassAddress(value: unknown): value is Address {
  const { kind, url, fingerprint, site, repeat, bundle = '' } = Object(value);
  return (
    kind === 'class' &&
    Number.isInteger(repeat) &&
    [url, fingerprint, site, bundle].every((part) => typeof part === 'string')
  );
}

/** `new Array(length)` would take 8 bytes for each hole, up to 256 MiB. One too long for that is a dictionary, and stays one. */
export function arrayOfHoles(length: number): unknown[] {
  const array = new Array(2 ** 32 - 1);
  array.length = length;
  return array;
}
