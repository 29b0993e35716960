/** Test items. An item's id determines all of its content, so a consumer can check every byte. */

import { RTEvent } from '../../buffer/index.ts';
import { type Codec, codecs } from '../../codec/index.ts';
import { ID_BITS } from './history.ts';
import { hash } from './random.ts';

/** The most bytes of content that an item can have. */
export const MAX_CONTENT_BYTES = 2 ** 20;

/** What an item's encoding may add to its content. */
export const OVERHEAD_BYTES = 256;

const ID_MASK = 2 ** ID_BITS - 1;
const OFFSETS = 2 ** 16;

/** Sizes at which an item moves to another kind of storage, or needs one more overflow page. */
const BOUNDARY_SIZES = [16, 32, 64, 112, 256, 8192, 32768, 65536, 98304];

let noise: { bytes: Buffer; text: string } | undefined;

/** An item's content is a slice of this noise, so a misplaced overflow page is detected as surely as a wrong byte. */
function getNoise(): { bytes: Buffer; text: string } {
  if (noise !== undefined) return noise;
  const { createHash } = process.getBuiltinModule('node:crypto'); // Loaded on first use, because it is slow to load.
  const bytes = createHash('shake128', { outputLength: MAX_CONTENT_BYTES + OFFSETS }).digest();
  return (noise = { bytes, text: bytes.toString('base64') });
}

/**
 * Most sizes are spread over every order of magnitude up to `maxContentBytes`. The rest are at or just below a
 * boundary.
 */
function sizeOf(id: number, maxContentBytes: number): number {
  const draw = hash(~id);
  if (draw % 4 !== 0) return Math.floor((maxContentBytes + 1) ** (draw / 2 ** 32)) - 1;
  if (draw % 64 === 0) return maxContentBytes;
  return Math.min(
    BOUNDARY_SIZES[(draw >>> 6) % BOUNDARY_SIZES.length] - ((draw >>> 16) % 16),
    maxContentBytes,
  );
}

function bytesOf(id: number, maxContentBytes: number): Buffer {
  const at = hash(id) % OFFSETS;
  return getNoise().bytes.subarray(at, at + sizeOf(id, maxContentBytes));
}

function textOf(id: number, maxContentBytes: number): string {
  const at = hash(id) % OFFSETS;
  return (id % 3 === 0 ? 'é' : '') + getNoise().text.slice(at, at + sizeOf(id, maxContentBytes));
}

export interface ItemKind<T = unknown> {
  readonly codec: Codec<T> | undefined;
  make(id: number, maxContentBytes: number): T;
  /** For a torn item, `idOf` may return anything, and both `idOf` and `isIntact` may throw. */
  idOf(item: T): number;
  isIntact(item: T, id: number, maxContentBytes: number): boolean;
}

function primitive<T>(codec: Codec<T>, make: ItemKind<T>['make'], idOf: ItemKind<T>['idOf']): ItemKind<T> {
  return { codec, make, idOf, isIntact: (item, id, maxContentBytes) => item === make(id, maxContentBytes) };
}

const struct = codecs.struct({ id: 'u32', wide: 'f64', last: 'u32' });

export const ITEM_KINDS = {
  i32: primitive(
    codecs.i32,
    (id) => id | (hash(id) << ID_BITS),
    (item) => item & ID_MASK,
  ),
  f64: primitive(
    codecs.f64,
    (id) => id + (hash(id) >>> 4) * 2 ** ID_BITS,
    (item) => item % 2 ** ID_BITS,
  ),
  string: primitive(
    codecs.string,
    (id, maxContentBytes) => `${id} ${textOf(id, maxContentBytes)}`,
    (item) => parseInt(item),
  ),
  struct: {
    codec: struct,
    make: (id) => ({ id, wide: hash(id) / 7, last: hash(~id) }),
    idOf: ({ id }) => id,
    isIntact: ({ wide, last }, id) => wide === hash(id) / 7 && last === hash(~id),
  } satisfies ItemKind<{ id: number; wide: number; last: number }>,
  bytes: {
    codec: codecs.bytes as Codec<Buffer>,
    make(id, maxContentBytes) {
      const content = bytesOf(id, maxContentBytes);
      const item = Buffer.allocUnsafe(4 + content.length);
      item.set(content, item.writeInt32LE(id));
      return item;
    },
    idOf: (item) => item.readInt32LE(),
    isIntact: (item, id, maxContentBytes) => bytesOf(id, maxContentBytes).compare(item, 4) === 0,
  } satisfies ItemKind<Buffer>,
  object: {
    codec: undefined,
    make: (id, maxContentBytes) => ({
      id,
      text: textOf(id, maxContentBytes >> 1),
      rest: [bytesOf(id, maxContentBytes >> 1), hash(id)],
    }),
    idOf: ({ id }) => id,
    isIntact: ({ text, rest }, id, maxContentBytes) =>
      text === textOf(id, maxContentBytes >> 1) &&
      bytesOf(id, maxContentBytes >> 1).equals(rest[0]) &&
      rest[1] === hash(id),
  } satisfies ItemKind<{ id: number; text: string; rest: [Buffer, number] }>,
  event: {
    codec: undefined,
    make: (id, maxContentBytes) =>
      new RTEvent(textOf(id, maxContentBytes), { source: id, timestamp: hash(id) }),
    idOf: (event) => event.getSource() as number,
    isIntact: (event, id, maxContentBytes) =>
      event.data === textOf(id, maxContentBytes) && event.getMillis() === hash(id),
  } satisfies ItemKind<RTEvent<string>>,
};

export type ItemName = keyof typeof ITEM_KINDS;
