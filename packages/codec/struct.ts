import { show, typeError } from '../base/index.ts';
import { Codec, type CodecSpec } from './codec.ts';
import { type FieldType, type StructCode, structCode, TYPES } from './struct-code.ts';

export type { FieldType };

/** The items of `codecs.struct(fields)`. A 64-bit integer is a bigint. */
export type StructOf<F extends Record<string, FieldType>> = {
  -readonly [K in keyof F]: F[K] extends 'bool' ? boolean : F[K] extends 'i64' | 'u64' ? bigint : number;
};

export class StructCodec<T> extends Codec<T> {
  readonly spec: CodecSpec;
  override readonly fixedBytes: number;
  readonly write: StructCode<T>['write'];
  readonly post: StructCode<T>['post'];
  readonly read: StructCode<T>['read'];
  readonly readAt: StructCode<T>['readAt'];

  constructor(fields: Readonly<Record<string, string>>) {
    super();
    if (typeof fields !== 'object' || fields === null || Object.keys(fields).length === 0) {
      throw typeError(`codecs.struct() takes fields such as { id: 'u32', x: 'f64' }, not ${show(fields)}.`);
    }
    const entries = Object.entries(fields as Record<string, FieldType>);
    for (const [name, type] of entries) {
      if (name === '__proto__') throw typeError('A struct cannot have a field named __proto__.');
      if (!Object.hasOwn(TYPES, type)) {
        throw typeError(
          `Field ${show(name)} has type ${show(type)}. Use one of ${Object.keys(TYPES).join(', ')}.`,
        );
      }
    }
    const code = structCode(entries) as StructCode<T>;
    this.fixedBytes = code.size;
    this.write = code.write;
    this.post = code.post;
    this.read = code.read;
    this.readAt = code.readAt;
    this.spec = { struct: Object.fromEntries(entries) };
  }
}
