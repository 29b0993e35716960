/**
 * The default codec's format. A value is a tag byte, followed by the data that the tag's comment lists. Counts and
 * sizes are 32 bits, little-endian. Objects are numbered in the order in which it becomes possible to refer to them.
 */
export const enum Tag {
  UNDEFINED,
  NULL,
  FALSE,
  TRUE,
  /** 4 bytes */
  INT32,
  /** 8 bytes */
  FLOAT64,
  /** a string value, in hexadecimal, with its sign */
  BIGINT,
  /** size, bytes */
  UTF8,
  UTF16,
  /** the number of an earlier object */
  REFERENCE,
  /** fields: pairs of key and value, then END */
  OBJECT,
  END,
  /** length, values */
  ARRAY,
  /** length, fields: for an array with holes or named fields */
  SPARSE_ARRAY,
  /** pairs of key and value, then END */
  MAP,
  /** values, then END */
  SET,
  /** a number value */
  DATE,
  /** size, bytes */
  ARRAY_BUFFER,
  /** a byte for its index in VIEWS, size, bytes: a view with its own copy of its bytes */
  VIEW,
  /** a byte for its index in VIEWS, an ArrayBuffer value, offset, size */
  VIEW_OF,
  /** kind name, address, seed, contents, fields: see `ObjectKind` */
  INSTANCE,
  /** two string values: source and flags */
  REGEXP,
  /** the primitive value */
  BOXED,
  /** a number value for its maxByteLength, size, bytes */
  RESIZABLE_BUFFER,
  /** a key list (see key-list.ts), values: for an object with a few short keys */
  KEYED_OBJECT,
  /** 0x80 + length, ASCII bytes */
  SHORT_ASCII = 0x80,
}

/** The classes of views. A class that this version of Node lacks is never written. */
export const VIEWS = [
  'Buffer',
  'DataView',
  'Int8Array',
  'Uint8Array',
  'Uint8ClampedArray',
  'Int16Array',
  'Uint16Array',
  'Int32Array',
  'Uint32Array',
  'Float16Array',
  'Float32Array',
  'Float64Array',
  'BigInt64Array',
  'BigUint64Array',
];
