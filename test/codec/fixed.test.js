import fc from 'fast-check';
import { codecs, RTEvent, RTEventBuffer } from 'escapement';
import { Point } from '../support/tasks/classes.js';
import { range, start, test } from '../support/harness.js';
import { call } from '../support/tasks/common.js';

const int = (bits) => fc.integer({ min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 });
const uint = (bits) => fc.integer({ min: 0, max: 2 ** bits - 1 });

const FIELDS = {
  ...{
    i8: int(8),
    u8: uint(8),
    i16: int(16),
    u16: uint(16),
    i32: int(32),
    u32: uint(32),
    bool: fc.boolean(),
  },
  ...{
    f32: fc.float(),
    f64: fc.double(),
    u64: fc.bigInt(0n, 2n ** 64n - 1n),
    i64: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  },
};
const wide = range(40).map((i) => `x${i}`);
const point = codecs.struct({ id: 'u8', x: 'f32' });

const CASES = {
  f64: [codecs.f64, fc.double(), ['1', 1n, {}]],
  i32: [codecs.i32, int(32), [0.5, 2 ** 31, -0, NaN, '1', 1n]],
  string: [
    codecs.string,
    fc.string({ unit: fc.constantFrom('a', 'é', '😀', '\ud800', '\ufeff'), size: 'large' }),
    [1, ['a']],
  ],
  bytes: [codecs.bytes, fc.uint8Array({ size: 'large' }), ['a', [1], new Uint16Array(1), new ArrayBuffer(1)]],
  struct: [
    codecs.struct(Object.fromEntries(Object.keys(FIELDS).map((type) => [type, type]))),
    fc.record(FIELDS, { noNullPrototype: true }),
    [5, {}],
  ],
  'wide struct': [
    codecs.struct(Object.fromEntries(wide.map((name) => [name, 'f64']))),
    fc.record(Object.fromEntries(wide.map((name) => [name, fc.double()])), { noNullPrototype: true }),
    [{ x0: 1 }],
  ],
  'small struct': [
    point,
    fc.record({ id: uint(8), x: fc.float() }, { noNullPrototype: true }),
    [
      { id: 256, x: 0 },
      { id: -1, x: 0 },
      { id: 1.5, x: 0 },
      { id: 1, x: 0.1 },
      { id: '1', x: 0 },
      { id: 1, y: 0 },
      { id: 1, x: 0, extra: 1 },
      { id: -0, x: 0 },
      { __proto__: { x: 0 }, id: 1 },
      { __proto__: { x: 0 }, id: 1, extra: 1 },
      Object.setPrototypeOf({ id: 1, x: 0 }, Point.prototype),
    ],
  ],
};

for (const [name, [codec, values, invalidItems]] of Object.entries(CASES)) {
  test(`${name} gives back what it was given, and refuses what it would alter`, (t) => {
    const buffer = new RTEventBuffer(2, { codec });
    const property = fc.property(values, (value) => {
      buffer.post(value);
      t.deepEqual(buffer.fetch(), value);
    });
    fc.assert(property, { seed: 4, numRuns: 300 });
    for (const item of [...invalidItems, new RTEvent(1)])
      t.throws(() => buffer.post(item), { instanceOf: TypeError });
    t.true(buffer.isEmpty());

    const [sample] = fc.sample(values, { seed: 5, numRuns: 1 });
    start(call, buffer, 'post', sample).join();
    t.deepEqual(buffer.fetch(), sample);
  });
}

test('a struct field takes just the values that its typed array would keep', (t) => {
  const arrays = {
    i8: Int8Array,
    u8: Uint8Array,
    i16: Int16Array,
    u16: Uint16Array,
    i32: Int32Array,
    u32: Uint32Array,
    f32: Float32Array,
    f64: Float64Array,
    i64: BigInt64Array,
    u64: BigUint64Array,
  };
  const edges = [0n, 7n, 8n, 15n, 16n, 31n, 32n, 63n, 64n].flatMap((bits) => [
    2n ** bits - 1n,
    2n ** bits,
    -(2n ** bits),
    -(2n ** bits) - 1n,
  ]);
  const values = [...edges, ...edges.map(Number), -0, 0.5, 0.1, NaN, Infinity, '1', true, null];
  for (const [type, Typed] of Object.entries(arrays)) {
    const buffer = new RTEventBuffer(1, { codec: codecs.struct({ value: type }) });
    for (const value of values) {
      if (typeof value === typeof new Typed(1)[0] && Object.is(Typed.of(value)[0], value)) {
        buffer.post({ value });
        t.is(buffer.fetch().value, value);
      } else t.throws(() => buffer.post({ value }), { code: 'ERR_NOT_CARRIABLE' });
    }
  }
});

test('bad definitions', (t) => {
  for (const fields of [{}, null, { x: 'float' }, { x: 'toString' }])
    t.throws(() => codecs.struct(fields), { instanceOf: TypeError });
  t.throws(() => codecs.define(import.meta.url, { encode() {} }), { message: /decode/ });
  const codec = codecs.define(import.meta.url, { encode: () => 'text', decode() {} });
  t.throws(() => new RTEventBuffer(1, { codec }).post(1), { message: /must return a Uint8Array/ });
});
