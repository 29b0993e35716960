import { ancestryOf, show, typeError } from '../core/index.ts';
import { Codec, type CodecSpec } from './codec.ts';
import type { Frame } from './frame.ts';
import { misfit } from './scalars.ts';

/** For `codecs.struct`: a signed or unsigned integer or a float of so many bits, or a boolean. */
export type FieldType = 'i8' | 'u8' | 'i16' | 'u16' | 'i32' | 'u32' | 'f32' | 'f64' | 'i64' | 'u64' | 'bool';

/** The items of `codecs.struct(fields)`. A 64-bit integer is a bigint. */
export type StructOf<F extends Record<string, FieldType>> = {
  -readonly [K in keyof F]: F[K] extends 'bool' ? boolean : F[K] extends 'i64' | 'u64' ? bigint : number;
};

const TYPES: Record<FieldType, [bytes: number, holds: 'number' | 'bigint' | 'boolean']> = {
  i8: [1, 'number'],
  u8: [1, 'number'],
  i16: [2, 'number'],
  u16: [2, 'number'],
  i32: [4, 'number'],
  u32: [4, 'number'],
  f32: [4, 'number'],
  f64: [8, 'number'],
  i64: [8, 'bigint'],
  u64: [8, 'bigint'],
  bool: [1, 'boolean'],
};

interface Field {
  readonly name: string;
  readonly type: FieldType;
  readonly holds: string;
  readonly at: number;
}

function put(view: DataView, { type, at }: Field, value: unknown): void {
  switch (type) {
    case 'f64':
      return view.setFloat64(at, value as number, true);
    case 'i32':
    case 'u32':
      return view.setInt32(at, value as number, true);
    case 'f32':
      return view.setFloat32(at, value as number, true);
    case 'i16':
    case 'u16':
      return view.setInt16(at, value as number, true);
    case 'i64':
    case 'u64':
      return view.setBigInt64(at, value as bigint, true);
    default:
      return view.setInt8(at, Number(value));
  }
}

function get(view: DataView, { type, at }: Field): number | bigint | boolean {
  switch (type) {
    case 'f64':
      return view.getFloat64(at, true);
    case 'u32':
      return view.getUint32(at, true);
    case 'i32':
      return view.getInt32(at, true);
    case 'f32':
      return view.getFloat32(at, true);
    case 'u16':
      return view.getUint16(at, true);
    case 'i16':
      return view.getInt16(at, true);
    case 'u8':
      return view.getUint8(at);
    case 'i8':
      return view.getInt8(at);
    case 'u64':
      return view.getBigUint64(at, true);
    case 'i64':
      return view.getBigInt64(at, true);
    case 'bool':
      return view.getUint8(at) !== 0;
  }
}

export class StructCodec<T> extends Codec<T> {
  readonly spec: CodecSpec;
  override readonly fixedBytes: number;
  readonly #fields: Field[] = [];

  constructor(fields: Readonly<Record<string, string>>) {
    super();
    if (typeof fields !== 'object' || fields === null || Object.keys(fields).length === 0) {
      throw typeError(`codecs.struct() takes fields such as { id: 'u32', x: 'f64' }, not ${show(fields)}.`);
    }
    let at = 0;
    for (const [name, type] of Object.entries(fields as Record<string, FieldType>)) {
      if (name === '__proto__') throw typeError('A struct cannot have a field named __proto__.');
      if (!Object.hasOwn(TYPES, type)) {
        throw typeError(
          `Field ${show(name)} has type ${show(type)}. Use one of ${Object.keys(TYPES).join(', ')}.`,
        );
      }
      this.#fields.push({ name, type, holds: TYPES[type][1], at });
      at += TYPES[type][0];
    }
    this.fixedBytes = at;
    this.spec = { struct: { ...fields } };
  }

  write(item: T, frame: Frame): void {
    if (!this.#hasOurShape(item)) {
      throw misfit('This struct', `objects of { ${this.#fields.map(({ name }) => name).join(', ')} }`, item);
    }
    frame.extend(this.fixedBytes);
    for (const field of this.#fields) {
      const value = item[field.name];
      const typed = typeof value === field.holds;
      if (typed) put(frame.view, field, value);
      if (!typed || !Object.is(get(frame.view, field), value)) {
        const exact = field.type === 'f32' ? 'exact f32 values (see Math.fround)' : `${field.type} values`;
        throw misfit(`Field ${show(field.name)}`, exact, value);
      }
    }
  }

  /** A field too many, or a class that would be kept by the default codec, would be lost on the way. */
  #hasOurShape(item: unknown): item is Record<string, unknown> {
    return (
      typeof item === 'object' &&
      item !== null &&
      Object.keys(item).length === this.#fields.length &&
      (Object.getPrototypeOf(item) === Object.prototype || ancestryOf(item) === null)
    );
  }

  read(frame: Frame): T {
    const item: Record<string, unknown> = {};
    for (const field of this.#fields) item[field.name] = get(frame.view, field);
    return item as T;
  }
}
