/** Codecs for one number, one string or one byte array. */
import { types } from 'node:util';
import { show, typeError } from '../base/index.ts';
import { Codec } from './codec.ts';
import type { Frame } from './frame.ts';
import { readRawBytes, readRawText, writeRawBytes, writeRawText } from './raw.ts';
import { isInt32 } from './structured-clone.ts';

export const LITTLE_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;

export function notCarriable(what: string, expected: string, value: unknown): TypeError {
  return typeError(
    `${what} carries only ${expected}, not ${show(value)}. Convert the value, or use another codec.`,
    'ERR_NOT_CARRIABLE',
  );
}

/** Uses the machine's own byte order, since a ring's cells are also read as a Float64Array. */
export class Float64Codec extends Codec<number> {
  readonly spec = { builtIn: 'f64' } as const;
  override readonly fixedBytes = 8;

  write(item: number, frame: Frame): void {
    if (typeof item !== 'number') throw notCarriable('codecs.f64', 'numbers', item);
    frame.size = 8;
    frame.view.setFloat64(0, item, LITTLE_ENDIAN);
  }

  read(frame: Frame): number {
    return frame.view.getFloat64(0, LITTLE_ENDIAN);
  }
}

export class Int32Codec extends Codec<number> {
  readonly spec = { builtIn: 'i32' } as const;
  override readonly fixedBytes = 4;

  write(item: number, frame: Frame): void {
    if (typeof item !== 'number' || !isInt32(item)) throw notCarriable('codecs.i32', '32-bit integers', item);
    frame.size = 4;
    frame.words[0] = item;
  }

  read(frame: Frame): number {
    return frame.words[0];
  }
}

export class StringCodec extends Codec<string> {
  readonly spec = { builtIn: 'string' } as const;

  write(item: string, frame: Frame): void {
    if (typeof item !== 'string') throw notCarriable('codecs.string', 'strings', item);
    writeRawText(item, frame);
  }

  read(frame: Frame): string {
    return readRawText(frame);
  }
}

export class BytesCodec extends Codec<Uint8Array> {
  readonly spec = { builtIn: 'bytes' } as const;

  write(item: Uint8Array, frame: Frame): void {
    if (!types.isUint8Array(item)) throw notCarriable('codecs.bytes', 'a Uint8Array or a Buffer', item);
    writeRawBytes(item, frame);
  }

  read(frame: Frame): Uint8Array {
    return readRawBytes(frame);
  }
}
