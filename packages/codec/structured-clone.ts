/** What a structured clone makes of an object. A subclass's overrides play no part in it. */
import { types } from 'node:util';

const ordinaryPrototypes = new WeakMap<object, boolean>([[Object.prototype, true]]);

/** Whether it becomes a plain object. A Date, a port, a Blob or a key does not. */
export function isOrdinary(object: object): boolean {
  const prototype = Object.getPrototypeOf(object);
  const known = prototype === null || ordinaryPrototypes.get(prototype);
  if (known !== undefined) return known;
  if (ArrayBuffer.isView(object) || types.isAnyArrayBuffer(object)) return false;
  try {
    // Node has no test for its own cloneable classes, so this asks for a clone, once for each class.
    const ordinary = Object.getPrototypeOf(structuredClone(object)) === Object.prototype;
    ordinaryPrototypes.set(prototype, ordinary);
    return ordinary;
  } catch {
    // The fault lies with the object or with something in it. What Node refuses or transfers keeps its state out
    // of sight, so an object with no tag and with fields to be seen is ordinary.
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

/** Such as 'Float64Array', or undefined if it is no typed array. Unlike `types.isFloat64Array`, it makes no call into Node. */
export function typedArrayName(value: unknown): string | undefined {
  return tagOfTypedArray.call(value);
}

/** Whether 32 bits would hold it unaltered, which they would not -0. */
export function isInt32(value: number): boolean {
  return (value | 0) === value && (value !== 0 || 1 / value > 0);
}
