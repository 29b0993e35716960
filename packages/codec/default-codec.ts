import { Codec } from './codec.ts';
import { Format, type Frame } from './frame.ts';
import { readPrimitiveItem, writeByte, writeNumber } from './primitives.ts';
import { readRawBytes, readRawText, writeRawBytes, writeRawText } from './raw.ts';
import { Reader } from './reader.ts';
import { Tag } from './tags.ts';
import { Writer } from './writer.ts';

function readItem(frame: Frame): unknown {
  return new Reader(frame).item();
}

/** Carries what `structuredClone` carries. */
class DefaultCodec extends Codec<unknown> {
  readonly spec = { builtIn: 'default' } as const;
  readonly #lenient: boolean;

  constructor(lenient: boolean) {
    super();
    this.#lenient = lenient;
  }

  write(item: unknown, frame: Frame): void {
    if (typeof item === 'string') writeRawText(item, frame);
    else if (typeof item === 'number') writeNumber(item, frame);
    else if (typeof item === 'boolean') writeByte(item ? Tag.TRUE : Tag.FALSE, frame);
    else if (item === undefined || item === null) writeByte(item === null ? Tag.NULL : Tag.UNDEFINED, frame);
    else if (item instanceof Uint8Array) writeRawBytes(item, frame);
    else new Writer(frame, this.#lenient).value(item);
  }

  read(frame: Frame): unknown {
    if (frame.format === Format.ENCODED) return readPrimitiveItem(frame, readItem);
    return frame.format >= Format.UINT8ARRAY ? readRawBytes(frame) : readRawText(frame);
  }
}

export const defaultCodec: Codec<unknown> = new DefaultCodec(false);

/** The codec for errors. It replaces a field that cannot be carried with a description of that field. */
export const lenientCodec: Codec<unknown> = new DefaultCodec(true);
