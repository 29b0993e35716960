/** Helpers with which the readers validate bytes that may be damaged. */
import type { Address } from '../modules/index.ts';

export function damaged(options?: ErrorOptions): Error {
  return Object.assign(new Error('An item could not be decoded: its bytes are damaged.', options), {
    code: 'ERR_DAMAGED',
  });
}

/** Calls `make`, which runs a constructor that validates its own arguments. Reports what it throws as ERR_DAMAGED. */
export function orDamaged<T>(make: () => T): T {
  try {
    return make();
  } catch (cause) {
    // These two errors describe the state of the process, not the bytes.
    const { code } = cause as { code?: string };
    throw code === 'ERR_TOO_MANY_THREADS' || code === 'ERR_TABLE_FULL' ? cause : damaged({ cause });
  }
}

function isPrimitive(value: unknown): boolean {
  return typeof value !== 'object' || value === null;
}

/**
 * Whether `seed` is valid for an `ObjectKind` that bytes can carry: a primitive, or an array of up to three primitives.
 */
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

/**
 * Makes a sparse array cheaply. `new Array(length)` would take 8 bytes for each hole, up to 256 MiB. V8 stores a longer
 * array as a dictionary, and keeps it a dictionary when its length is reduced.
 */
export function arrayOfHoles(length: number): unknown[] {
  const array = new Array(2 ** 32 - 1);
  array.length = length;
  return array;
}
