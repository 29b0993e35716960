/** The code that writes and reads one struct. It allocates nothing to write. */
import { show } from '../base/index.ts';
import { ancestryOf } from './classes.ts';
import type { Frame } from './frame.ts';
import { generate, quote } from './generate.ts';
import { misfit } from './scalars.ts';

/** For `codecs.struct`: a signed or unsigned integer or a float of so many bits, or a boolean. */
export type FieldType = 'i8' | 'u8' | 'i16' | 'u16' | 'i32' | 'u32' | 'f32' | 'f64' | 'i64' | 'u64' | 'bool';

/** A test that `value` is an integer which `narrowed` leaves as it is. No integer type has a -0. */
function survives(narrowed: string): string {
  return `typeof value === 'number' && (${narrowed}) === value && (value !== 0 || 1 / value > 0)`;
}

/** `accessor` is DataView's name for it, and `fits` is the source of a test of `value`. */
export const TYPES: Record<FieldType, [bytes: number, accessor: string, fits: string]> = {
  i8: [1, 'Int8', survives('value << 24 >> 24')],
  u8: [1, 'Uint8', survives('value & 0xff')],
  i16: [2, 'Int16', survives('value << 16 >> 16')],
  u16: [2, 'Uint16', survives('value & 0xffff')],
  i32: [4, 'Int32', survives('value | 0')],
  u32: [4, 'Uint32', survives('value >>> 0')],
  f32: [4, 'Float32', "typeof value === 'number' && (Math.fround(value) === value || value !== value)"],
  f64: [8, 'Float64', "typeof value === 'number'"],
  i64: [8, 'BigInt64', "typeof value === 'bigint' && BigInt.asIntN(64, value) === value"],
  u64: [8, 'BigUint64', "typeof value === 'bigint' && BigInt.asUintN(64, value) === value"],
  bool: [1, 'Uint8', "typeof value === 'boolean'"],
};

type Fields = readonly [name: string, type: FieldType][];

/** Somewhere for items to go without a frame. */
export interface Cells {
  readonly view: DataView;
  /** Where in `view` the next item is to be written, or -1 if that cannot be done now. */
  vacancy(): number;
  /** Returns whether the item that has been written there is accepted. */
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

/** A thread makes a codec for each buffer that it is sent, and new code would start slow each time. */
const made = new Map<string, StructCode>();
const MAX_MADE = 256;

export function structCode(fields: Fields): StructCode {
  const key = JSON.stringify(fields);
  if (!made.has(key)) {
    if (made.size === MAX_MADE) made.clear();
    made.set(key, compile(fields));
  }
  return made.get(key)!;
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
    wrongShape: (item: unknown) => misfit('This struct', `objects of { ${names.join(', ')} }`, item),
    wrongValue(index: number, value: unknown): TypeError {
      const [name, type] = fields[index];
      const exact = type === 'f32' ? 'exact f32 values (see Math.fround)' : `${type} values`;
      return misfit(`Field ${show(name)}`, exact, value);
    },
  };
  // A field too many, or a class that the default codec would keep, would be lost on the way. The `in` tells V8 the
  // item's hidden class, from which it knows the prototype without a call.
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
        const at = cells.vacancy(), view = cells.view;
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
