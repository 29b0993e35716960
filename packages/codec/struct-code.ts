/** Generates the code that writes and reads one struct. Writing allocates nothing. */
import { show } from '../base/index.ts';
import { ancestryOf } from './classes.ts';
import type { Frame } from './frame.ts';
import { generate, quote } from './generate.ts';
import { notCarriable } from './scalars.ts';

/** For `codecs.struct`: a signed or unsigned integer or a float of so many bits, or a boolean. */
export type FieldType = 'i8' | 'u8' | 'i16' | 'u16' | 'i32' | 'u32' | 'f32' | 'f64' | 'i64' | 'u64' | 'bool';

/** The source of a test that `value` is an integer which the expression `narrowed` leaves unchanged. It rejects -0. */
function integerTest(narrowed: string): string {
  return `typeof value === 'number' && (${narrowed}) === value && (value !== 0 || 1 / value > 0)`;
}

/** `accessor` is DataView's name for the type, and `fits` is the source of a test of `value`. */
export const TYPES: Record<FieldType, [bytes: number, accessor: string, fits: string]> = {
  i8: [1, 'Int8', integerTest('value << 24 >> 24')],
  u8: [1, 'Uint8', integerTest('value & 0xff')],
  i16: [2, 'Int16', integerTest('value << 16 >> 16')],
  u16: [2, 'Uint16', integerTest('value & 0xffff')],
  i32: [4, 'Int32', integerTest('value | 0')],
  u32: [4, 'Uint32', integerTest('value >>> 0')],
  f32: [4, 'Float32', "typeof value === 'number' && (Math.fround(value) === value || value !== value)"],
  f64: [8, 'Float64', "typeof value === 'number'"],
  i64: [8, 'BigInt64', "typeof value === 'bigint' && BigInt.asIntN(64, value) === value"],
  u64: [8, 'BigUint64', "typeof value === 'bigint' && BigInt.asUintN(64, value) === value"],
  bool: [1, 'Uint8', "typeof value === 'boolean'"],
};

type Fields = readonly [name: string, type: FieldType][];

/** A ring's cells, to which a struct can be written directly, without a frame. */
export interface Cells {
  readonly view: DataView;
  /** The offset in `view` at which to write the next item, or -1 if no cell is available now. */
  freeCellOffset(): number;
  /** Posts the item that has been written at that offset. Returns whether the ring accepted it. */
  publish(): boolean;
}

export interface StructCode<T = unknown> {
  readonly size: number;
  readonly write: (item: T, frame: Frame) => void;
  /** Reads and checks every field before it asks for a cell. Returns null, or a plain copy of an item that was not accepted. */
  readonly post: (item: T, cells: Cells) => T | null;
  readonly read: (frame: Frame) => T;
  readonly readAt: (view: DataView, at: number) => T;
}

/** Cached because a thread makes a codec for each buffer that it receives, and newly compiled code would start slow. */
const codeCache = new Map<string, StructCode>();
const MAX_CACHED_STRUCTS = 256;

export function structCode(fields: Fields): StructCode {
  const key = JSON.stringify(fields);
  if (!codeCache.has(key)) {
    if (codeCache.size === MAX_CACHED_STRUCTS) codeCache.clear();
    codeCache.set(key, compile(fields));
  }
  return codeCache.get(key)!;
}

function compile(fields: Fields): StructCode {
  const names = fields.map(([name]) => name);
  const gets: string[] = [];
  const writes: string[] = [];
  const reads: string[] = [];
  let size = 0;
  for (const [index, [name, type]] of fields.entries()) {
    const [bytes, accessor, fits] = TYPES[type];
    gets.push(`
      const v${index} = (value = item[${quote(name)}]);
      if (!(${fits})) throw wrongValue(${index}, value);`);
    writes.push(`view.set${accessor}(at + ${size}, v${index}${type === 'bool' ? ' ? 1 : 0' : ''}, true);`);
    reads.push(`${quote(name)}: view.get${accessor}(at + ${size}, true)${type === 'bool' ? ' !== 0' : ''}`);
    size += bytes;
  }
  const scope = {
    names,
    nameSet: new Set(names),
    ancestryOf,
    wrongShape: (item: unknown) => notCarriable('This struct', `objects of { ${names.join(', ')} }`, item),
    wrongValue(index: number, value: unknown): TypeError {
      const [name, type] = fields[index];
      const exact = type === 'f32' ? 'exact f32 values (see Math.fround)' : `${type} values`;
      return notCarriable(`Field ${show(name)}`, exact, value);
    },
  };
  // An item is refused if it has an extra field, or a class that the default codec would keep, since either would be
  // lost. The `in` tells V8 the item's hidden class, from which it knows the prototype without a call.
  const getAll = `
    if (typeof item !== 'object' || item === null) throw wrongShape(item);
    let count = 0;
    for (const key in item) {
      if (!Object.prototype.hasOwnProperty.call(item, key)) continue;
      if (count === ${names.length} || (key !== names[count] && !nameSet.has(key))) throw wrongShape(item);
      count++;
    }
    if (count !== ${names.length} || !(${quote(names[0])} in item)) throw wrongShape(item);
    if (Object.getPrototypeOf(item) !== Object.prototype && ancestryOf(item) !== null) throw wrongShape(item);
    let value; ${gets.join('')}`;
  return generate(
    scope,
    `const readAt = (view, at) => ({ ${reads.join(', ')} });
    return {
      size: ${size},
      write(item, frame) {
        ${getAll}
        const at = frame.extend(${size}), view = frame.view;
        ${writes.join('')}
      },
      post(item, cells) {
        ${getAll}
        const at = cells.freeCellOffset(), view = cells.view;
        if (at >= 0) {
          ${writes.join('')}
          if (cells.publish()) return null;
        }
        return { ${names.map((name, index) => `${quote(name)}: v${index}`).join(', ')} };
      },
      read: (frame) => readAt(frame.view, 0),
      readAt,
    };`,
  );
}
