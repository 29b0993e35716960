/** Items that are wholly determined by their id, so that whoever fetches one can check every byte. */

import { RTEvent } from '../../buffer/index.ts';
import { type Codec, codecs } from '../../codec/index.ts';
import { ID_BITS } from './ledger.ts';
import { hash } from './random.ts';

/** The most bytes of content that an item can have. */
export const LARGEST = 2 ** 20;

/** What an item's encoding may add to its content. */
export const OVERHEAD_BYTES = 256;

const ID_MASK = 2 ** ID_BITS - 1;
const OFFSETS = 2 ** 16;

/** Sizes at which an item moves to another kind of storage, or to one more page. */
const EDGES = [16, 32, 64, 112, 256, 8192, 32768, 65536, 98304];

let noise: { bytes: Buffer; text: string } | undefined;

/** Content is a stretch of this, so a page in the wrong place shows as surely as a wrong byte. */
function getNoise(): { bytes: Buffer; text: string } {
  if (noise !== undefined) return noise;
  const { createHash } = process.getBuiltinModule('node:crypto'); // It is slow to load, and every thread has this module.
  const bytes = createHash('shake128', { outputLength: LARGEST + OFFSETS }).digest();
  return (noise = { bytes, text: bytes.toString('base64') });
}

/** Mostly spread over every order of magnitude up to `largest`, and sometimes at an edge. */
function sizeOf(id: number, largest: number): number {
  const draw = hash(~id);
  if (draw % 4 !== 0) return Math.floor((largest + 1) ** (draw / 2 ** 32)) - 1;
  if (draw % 64 === 0) return largest;
  return Math.min(EDGES[(draw >>> 6) % EDGES.length] - ((draw >>> 16) % 16), largest);
}

function bytesOf(id: number, largest: number): Buffer {
  const at = hash(id) % OFFSETS;
  return getNoise().bytes.subarray(at, at + sizeOf(id, largest));
}

function textOf(id: number, largest: number): string {
  const at = hash(id) % OFFSETS;
  return (id % 3 === 0 ? 'é' : '') + getNoise().text.slice(at, at + sizeOf(id, largest));
}

export interface ItemKind<T = unknown> {
  readonly codec: Codec<T> | undefined;
  make(id: number, largest: number): T;
  /** It may give anything for a torn item, or throw. So may `isWhole` throw. */
  idOf(item: T): number;
  isWhole(item: T, id: number, largest: number): boolean;
}

function primitive<T>(codec: Codec<T>, make: ItemKind<T>['make'], idOf: ItemKind<T>['idOf']): ItemKind<T> {
  return { codec, make, idOf, isWhole: (item, id, largest) => item === make(id, largest) };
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
    (id, largest) => `${id} ${textOf(id, largest)}`,
    (item) => parseInt(item),
  ),
  struct: {
    codec: struct,
    make: (id) => ({ id, wide: hash(id) / 7, last: hash(~id) }),
    idOf: ({ id }) => id,
    isWhole: ({ wide, last }, id) => wide === hash(id) / 7 && last === hash(~id),
  } satisfies ItemKind<{ id: number; wide: number; last: number }>,
  bytes: {
    codec: codecs.bytes as Codec<Buffer>,
    make(id, largest) {
      const content = bytesOf(id, largest);
      const item = Buffer.allocUnsafe(4 + content.length);
      item.set(content, item.writeInt32LE(id));
      return item;
    },
    idOf: (item) => item.readInt32LE(),
    isWhole: (item, id, largest) => bytesOf(id, largest).compare(item, 4) === 0,
  } satisfies ItemKind<Buffer>,
  object: {
    codec: undefined,
    make: (id, largest) => ({
      id,
      text: textOf(id, largest >> 1),
      rest: [bytesOf(id, largest >> 1), hash(id)],
    }),
    idOf: ({ id }) => id,
    isWhole: ({ text, rest }, id, largest) =>
      text === textOf(id, largest >> 1) && bytesOf(id, largest >> 1).equals(rest[0]) && rest[1] === hash(id),
  } satisfies ItemKind<{ id: number; text: string; rest: [Buffer, number] }>,
  event: {
    codec: undefined,
    make: (id, largest) => new RTEvent(textOf(id, largest), { source: id, timestamp: hash(id) }),
    idOf: (event) => event.getSource() as number,
    isWhole: (event, id, largest) => event.data === textOf(id, largest) && event.getMillis() === hash(id),
  } satisfies ItemKind<RTEvent<string>>,
};

export type ItemName = keyof typeof ITEM_KINDS;
