import type { Address } from '../modules/index.ts';
import { Format, type Frame, TooLarge } from './frame.ts';

/** What another thread needs in order to get the same codec. */
export type CodecSpec =
  | { readonly builtIn: 'default' | 'f64' | 'i32' | 'string' | 'bytes' }
  | { readonly struct: Readonly<Record<string, string>> }
  | { readonly address: Address };

declare const carries: unique symbol;

/** Turns items of type `T` into bytes and back. Get one from `codecs`. */
export abstract class Codec<T> {
  /** For the type checker only: it does not exist at run time. */
  declare readonly [carries]?: T;

  /** @internal */
  abstract readonly spec: CodecSpec;

  /** @internal The size of every item, or 0 if it varies. */
  readonly fixedBytes: number = 0;

  /** @internal Appends the item to an empty frame. Throws if `read` would not return the item unaltered. */
  abstract write(item: T, frame: Frame): void;

  /** @internal */
  abstract read(frame: Frame): T;
}

/** Encodes `item` into `frame`. `where` names the destination in the error for an item larger than `limit` bytes. */
export function encode<T>(codec: Codec<T>, item: T, frame: Frame, limit: number, where: string): void {
  frame.format = Format.ENCODED;
  frame.size = 0;
  frame.limit = limit;
  frame.external = null;
  try {
    codec.write(item, frame);
  } catch (error) {
    throw error instanceof TooLarge ? error.toError(where, limit, frame.format !== Format.ENCODED) : error;
  }
  if (frame.size > limit) throw new TooLarge(frame.size).toError(where, limit, true);
}
