/** Inspects objects in the way that a structured clone does, which ignores a subclass's overrides. */
import { types } from 'node:util';

const ordinaryPrototypes = new WeakMap<object, boolean>([[Object.prototype, true]]);

/** Whether a structured clone turns `object` into a plain object. It does not for a Date, a port, a Blob or a key. */
export function isOrdinary(object: object): boolean {
  const prototype = Object.getPrototypeOf(object);
  const known = prototype === null || ordinaryPrototypes.get(prototype);
  if (known !== undefined) return known;
  if (ArrayBuffer.isView(object) || types.isAnyArrayBuffer(object)) return false;
  try {
    // Node has no test for its own cloneable classes, so this clones one instance of each class to find out.
    const ordinary = Object.getPrototypeOf(structuredClone(object)) === Object.prototype;
    ordinaryPrototypes.set(prototype, ordinary);
    return ordinary;
  } catch {
    // Either the object or something inside it cannot be cloned. The objects that Node refuses or transfers keep their
    // state hidden, so an object with no `toStringTag` and with visible fields is ordinary.
    return Object.prototype.toString.call(object) === '[object Object]' && Object.keys(object).length > 0;
  }
}

/** Up to this length, listing an array's keys costs no more than listing its values, and it runs no getter. */
const SHORT_ARRAY = 16;
const INDICES = Object.keys(new Array(SHORT_ARRAY).fill(0));

/** Whether an array has every element and no other field. */
export function isDense(array: unknown[]): boolean {
  const length = array.length;
  if (length <= SHORT_ARRAY) {
    // Indices come first, in order.
    const keys = Object.keys(array);
    return keys.length === length && (length === 0 || keys[length - 1] === INDICES[length - 1]);
  }
  if (Object.values(array).length !== array.length) return false;
  for (let i = 0; i < array.length; i++) if (array[i] === undefined && !(i in array)) return false;
  return true;
}

export function entriesOf(map: object): [unknown, unknown][] {
  return [...Map.prototype.entries.call(map)];
}

export function membersOf(set: object): unknown[] {
  return [...Set.prototype.values.call(set)];
}

const tagOfTypedArray = Object.getOwnPropertyDescriptor(
  Object.getPrototypeOf(Int8Array.prototype),
  Symbol.toStringTag,
)!.get!;

/**
 * A name such as 'Float64Array', or undefined if `value` is not a typed array. Unlike `types.isFloat64Array`, this
 * makes no call into Node.
 */
export function typedArrayName(value: unknown): string | undefined {
  return tagOfTypedArray.call(value);
}

/** Whether a signed 32-bit integer can hold `value` unaltered. False for -0. */
export function isInt32(value: number): boolean {
  return (value | 0) === value && (value !== 0 || 1 / value > 0);
}
