import { Codec, encode } from './codec.ts';
import { Format, type Frame } from './frame.ts';
import { mustNotCopy } from './move.ts';
import { readPrimitiveItem, writeByte, writeNumber } from './primitives.ts';
import { readRawBytes, readRawText, writeRawBytes, writeRawText } from './raw.ts';
import { Reader } from './reader.ts';
import { Tag } from './tags.ts';
import { NOT_DATA, Writer, WriterMode } from './writer.ts';

function readItem(frame: Frame): unknown {
  return new Reader(frame).item();
}

/** Carries what `structuredClone` carries. */
class DefaultCodec extends Codec<unknown> {
  readonly spec = { builtIn: 'default' } as const;
  readonly #mode: WriterMode;

  constructor(mode: WriterMode) {
    super();
    this.#mode = mode;
  }

  write(item: unknown, frame: Frame): void {
    if (typeof item === 'string') writeRawText(item, frame);
    else if (typeof item === 'number') writeNumber(item, frame);
    else if (typeof item === 'boolean') writeByte(item ? Tag.TRUE : Tag.FALSE, frame);
    else if (item === undefined || item === null) writeByte(item === null ? Tag.NULL : Tag.UNDEFINED, frame);
    else if (item instanceof Uint8Array) writeRawBytes(item, frame);
    else new Writer(frame, this.#mode).value(item);
  }

  read(frame: Frame): unknown {
    if (frame.format === Format.ENCODED) return readPrimitiveItem(frame, readItem);
    return frame.format >= Format.UINT8ARRAY ? readRawBytes(frame) : readRawText(frame);
  }
}

export const defaultCodec: Codec<unknown> = new DefaultCodec(WriterMode.STRICT);

/** The codec for errors. It replaces a field that cannot be carried with a description of that field. */
export const lenientCodec: Codec<unknown> = new DefaultCodec(WriterMode.LENIENT);

const dataCodec = new DefaultCodec(WriterMode.DATA_ONLY);

/**
 * Encodes for `defaultCodec` to read, as `encode` does. Returns false if the value holds something that only a message can carry:
 * a runtime object, a port, shared memory, or a buffer that is to be moved.
 */
export function encodeIfData(value: unknown, frame: Frame, limit: number, where: string): boolean {
  const buffer = ArrayBuffer.isView(value) ? value.buffer : value instanceof ArrayBuffer ? value : null;
  if (buffer !== null && mustNotCopy(buffer)) return false;
  try {
    encode(dataCodec, value, frame, limit, where);
    return true;
  } catch (error) {
    if (error === NOT_DATA) return false;
    throw error;
  }
}
