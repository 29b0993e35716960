/**
 * Writes and reads primitives in the format of `Tag`. They contain no other values, so they need no `Writer` or
 * `Reader`.
 */
import { Format, type Frame } from './frame.ts';
import { isInt32 } from './structured-clone.ts';
import { Tag } from './tags.ts';
import { copyAscii, lengthOf, MAX_SHORT_LENGTH, textFormatOf, writeText } from './text.ts';

export function writeByte(byte: number, frame: Frame): void {
  const at = frame.extend(1);
  frame.bytes[at] = byte;
}

/** Writes a tag and a 32-bit integer. */
export function writeHead(tag: Tag, value: number, frame: Frame): void {
  const at = frame.extend(5);
  const view = frame.view;
  view.setUint8(at, tag);
  view.setInt32(at + 1, value, true);
}

export function writeNumber(value: number, frame: Frame): void {
  const isSmall = isInt32(value);
  const at = frame.extend(isSmall ? 5 : 9);
  const view = frame.view;
  view.setUint8(at, isSmall ? Tag.INT32 : Tag.FLOAT64);
  if (isSmall) view.setInt32(at + 1, value, true);
  else view.setFloat64(at + 1, value, true);
}

export function writeString(text: string, frame: Frame): void {
  const length = lengthOf(text);
  if (length <= MAX_SHORT_LENGTH) {
    const at = frame.extend(1 + length);
    const view = frame.view;
    view.setUint8(at, Tag.SHORT_ASCII + length);
    if (copyAscii(text, length, view, at + 1)) return;
    frame.size = at;
  }
  writeSizedString(text, frame);
}

function writeSizedString(text: string, frame: Frame): void {
  const format = textFormatOf(text);
  const at = frame.extend(5);
  writeText(text, format, frame);
  frame.bytes[at] = format === Format.UTF8 ? Tag.UTF8 : Tag.UTF16;
  frame.view.setInt32(at + 1, frame.size - at - 5, true);
}

/** Reads a frame whose whole item is a number, a boolean, null or undefined. Passes any other frame to `readOther`. */
export function readPrimitiveItem(frame: Frame, readOther: (frame: Frame) => unknown): unknown {
  const { size, view } = frame;
  const tag = view.getUint8(0);
  if (size === 5 && tag === Tag.INT32) return view.getInt32(1, true);
  if (size === 9 && tag === Tag.FLOAT64) return view.getFloat64(1, true);
  return size === 1 && tag <= Tag.TRUE ? CONSTANTS[tag] : readOther(frame);
}

/** In the order of their tags. */
const CONSTANTS = [undefined, null, false, true];
