// A warm-up that uses every codec. V8 optimises a call site that has seen one kind of buffer better than a call site
// that has seen every kind, and a real program may use many kinds.
import { isDeepStrictEqual } from 'node:util';
import { type Codec, codecs, RTEventBuffer } from 'escapement';
import { messageFor, POINT_FIELDS, pointFor } from './items.ts';

const oneByte = codecs.define<number>(import.meta.url, {
  encode: (n) => Uint8Array.of(n),
  decode: (bytes) => bytes[0],
});

function use<T extends NonNullable<unknown>>(codec: Codec<T> | undefined, itemFor: (i: number) => T): void {
  for (const topology of ['spsc', 'mpmc'] as const) {
    const buffer = new RTEventBuffer<T>(16, { topology, codec });
    for (let i = 0; i < 100; i++) {
      buffer.post(itemFor(i));
      if (!isDeepStrictEqual(buffer.fetch(), itemFor(i))) throw new Error('Wrong answer in the warm-up.');
    }
  }
}

/** An array goes in and comes out in one call each, as a run of numbers or as one item of bytes. */
function useArrays(
  codec: Codec<number> | Codec<Uint8Array>,
  Kind: typeof Float64Array | typeof Int32Array | typeof Uint8Array,
): void {
  for (const topology of ['spsc', 'mpmc'] as const) {
    const buffer = new RTEventBuffer<unknown>(128, { topology, codec });
    for (let length = 1; length <= 100; length++) {
      const [sent, got] = [new Kind(length).fill(length), new Kind(length)];
      buffer.postMany(codec === codecs.bytes ? [sent] : sent);
      if (buffer.fetchInto(got) !== length || !isDeepStrictEqual(got, sent))
        throw new Error('Wrong answer in the warm-up.');
    }
  }
}

export function useEveryCodec(): void {
  use(undefined, messageFor);
  use(codecs.f64, (i) => i + 0.5);
  use(codecs.i32, (i) => i);
  use(codecs.string, (i) => `item ${i}`);
  use(codecs.bytes, (i) => Uint8Array.of(i, 1, 2));
  use(codecs.struct(POINT_FIELDS), pointFor);
  use(oneByte, (i) => i);
  useArrays(codecs.f64, Float64Array);
  useArrays(codecs.i32, Int32Array);
  useArrays(codecs.bytes, Uint8Array);
}
