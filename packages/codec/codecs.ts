import { resolveNow } from '../modules/index.ts';
import type { Codec, CodecSpec } from './codec.ts';
import { type CodecDefinition, CustomCodec } from './custom.ts';
import { defaultCodec } from './default-codec.ts';
import { BytesCodec, Float64Codec, Int32Codec, StringCodec } from './scalars.ts';
import { StructCodec, type StructOf } from './struct.ts';
import type { FieldType } from './struct-code.ts';

/** Codecs for items of one type. They are faster than the default, and throw for a value that they would alter. */
export const codecs = Object.freeze({
  /** Any number. */
  f64: new Float64Codec() as Codec<number>,
  /** Integers from −2³¹ to 2³¹ − 1. */
  i32: new Int32Codec() as Codec<number>,
  /** Any string. */
  string: new StringCodec() as Codec<string>,
  /** A Uint8Array. A Buffer stays a Buffer. */
  bytes: new BytesCodec() as Codec<Uint8Array>,

  /** Objects with exactly these fields, such as `{ id: 'u32', x: 'f64' }`. */
  struct<const F extends Record<string, FieldType>>(fields: F): Codec<StructOf<F>> {
    return new StructCodec(fields);
  },

  /** A codec of your own. Call it at the top level of a module: other threads load that module to get it. */
  define<T>(module: string | URL, definition: CodecDefinition<T>): Codec<T> {
    return new CustomCodec(module, definition);
  },
});

export function codecFor(spec: CodecSpec): Codec<unknown> {
  if ('struct' in spec) return new StructCodec(spec.struct);
  if ('address' in spec) return resolveNow(spec.address) as Codec<unknown>;
  return spec.builtIn === 'default' ? defaultCodec : codecs[spec.builtIn];
}
