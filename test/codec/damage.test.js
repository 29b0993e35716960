// The decoders on damaged bytes. AVA's timeout catches a hang.
import assert from 'node:assert/strict';
import { getHeapStatistics } from 'node:v8';
import test from 'ava';
import fc from 'fast-check';
import {
  AbsoluteTime,
  codecs,
  CpuClock,
  ManualClock,
  RelativeTime,
  RTEvent,
  RTEventBuffer,
  TimeoutError,
} from 'escapement';
import { buffer as layer, codec as internals } from '../../dist/internals.js';
import { ParseError, Point, Reading } from '../support/tasks/classes.js';

const { defaultCodec, encode, Frame } = internals;
const ENCODED = 0;
const MAX_GROWTH = 2 ** 24;

/** Damage to these bytes would name another file, which the decoder would then try to load. */
const MODULE_URL = new URL('../support/tasks/classes.js', import.meta.url).href;

function bytesOf(item) {
  const frame = new Frame();
  encode(defaultCodec, item, frame, 2 ** 24, 'a test');
  return Buffer.from(frame.payload().subarray(0, frame.size));
}

function memoryInUse() {
  const { used_heap_size, external_memory } = getHeapStatistics();
  return used_heap_size + external_memory;
}

const frame = new Frame();

/**
 * Returns whether the bytes decoded. Decoding must not allocate out of proportion, and may fail only with ERR_DAMAGED
 * or because a class could not be loaded.
 */
function decodes(bytes, codec = defaultCodec, format = ENCODED) {
  frame.receive(format, bytes.length).set(bytes);
  const before = memoryInUse();
  try {
    codec.read(frame);
    return true;
  } catch (error) {
    if (error.code !== 'ERR_DAMAGED' && !(error.code === 'ERR_ILLEGAL_STATE' && 'item' in error)) throw error;
    return false;
  } finally {
    assert.ok(memoryInUse() - before < MAX_GROWTH, 'It allocated too much.');
  }
}

const stackless = (error) => Object.assign(error, { stack: 'at' });
const cyclic = { list: [] };
cyclic.list.push(cyclic, cyclic.list);
const whole = new ArrayBuffer(16);

/** Between them, they have every tag and every kind that bytes can carry. */
const SAMPLES = [
  { a: 1, b: -0.5, c: [true, false, null, undefined], é: 'ü', d: '\ud800', e: -(2n ** 70n) },
  cyclic,
  { id: 1, name: 'pump', inner: { v: 0.5 } },
  Object.assign([], { 3: 'x', named: 1 }),
  new Map([[{ k: 1 }, new Set([new Date(5)])]]),
  [whole, new Float64Array(whole, 8), new DataView(whole), Buffer.from('abc'), new Int16Array(4).subarray(1)],
  [/a+/giu, Object(1n), Object('s'), Object(true), Object(1.5), new ArrayBuffer(2, { maxByteLength: 9 })],
  [stackless(new TimeoutError('late', { cause: 1 })), stackless(new AggregateError([1], 'all'))],
  stackless(new DOMException('stop', 'AbortError')),
  new RTEvent('data', { source: 's', timestamp: 1 }),
  [new RelativeTime(1, 2, new ManualClock()), new AbsoluteTime(3, 4, new CpuClock())],
  new AbsoluteTime(1).getClock(),
  [new Point(1, 2), stackless(new ParseError(7)), new Reading(1, 'V')],
].map(bytesOf);

const outsideUrls = (bytes) => {
  const text = bytes.toString('latin1');
  return [...bytes.keys()].filter((at) => {
    const start = text.lastIndexOf(MODULE_URL, at);
    return start < 0 || at >= start + MODULE_URL.length;
  });
};

function check(t, seed, numRuns, ...property) {
  t.notThrows(() => fc.assert(fc.property(...property), { seed, numRuns }));
}

/** Tags are small numbers, and so are the bytes of the counts that do most harm. */
const byte = fc.oneof(fc.nat(25), fc.constantFrom(0, 1, 0x7f, 0x80, 0x81, 0xff), fc.nat(255));

test('every sample decodes, but not when it is truncated or has an extra byte', (t) => {
  for (const bytes of SAMPLES) {
    t.true(decodes(bytes));
    t.false(decodes(Buffer.concat([bytes, Buffer.of(0)])));
    t.deepEqual(
      [...bytes.keys()].filter((size) => decodes(bytes.subarray(0, size))),
      [],
    );
  }
});

test('a huge count anywhere gives a value or a clear error', (t) => {
  for (const bytes of SAMPLES) {
    for (const at of outsideUrls(bytes).filter((at) => at + 4 <= bytes.length)) {
      for (const count of [30_000_000, 2 ** 32 - 1]) {
        const copy = Buffer.from(bytes);
        copy.writeUInt32LE(count, at);
        decodes(copy);
      }
    }
  }
  t.pass();
});

test('changed, added or dropped bytes give a value or a clear error', (t) => {
  const edit = fc.tuple(fc.nat(), fc.nat(2), fc.array(byte, { maxLength: 2 }));
  const places = SAMPLES.map(outsideUrls);
  const outcomes = new Set();
  check(
    t,
    1,
    3000,
    fc.nat(SAMPLES.length - 1),
    fc.array(edit, { minLength: 1, maxLength: 3 }),
    (sample, edits) => {
      const bytes = [...SAMPLES[sample]];
      const placed = edits.map(([at, ...rest]) => [places[sample][at % places[sample].length], ...rest]);
      for (const [at, dropped, added] of placed.sort(([a], [b]) => b - a))
        bytes.splice(at, dropped, ...added);
      outcomes.add(decodes(Buffer.from(bytes)));
    },
  );
  t.is(outcomes.size, 2);
});

test('random bytes give a value or a clear error', (t) => {
  check(t, 2, 3000, fc.array(byte, { maxLength: 40 }), (bytes) => void decodes(Buffer.from(bytes)));
});

test('a costly value in place of any other gives a value or a clear error', (t) => {
  const costly = [new Array(2 ** 32 - 1), 2 ** 30, -7, 0.5, 'text', null].map((value) =>
    bytesOf([value]).subarray(5),
  );
  for (const bytes of SAMPLES) {
    for (const at of outsideUrls(bytes)) {
      // The sizes of a constant, an integer, a float and a short string.
      const size = bytes[at] >= 0x80 ? bytes[at] - 0x7f : [1, 1, 1, 1, 5, 9][bytes[at]];
      if (size === undefined) continue;
      for (const value of costly)
        decodes(Buffer.concat([bytes.subarray(0, at), value, bytes.subarray(at + size)]));
    }
  }
  t.pass();
});

test('nested arrays cannot each claim all the bytes that are left', (t) => {
  const header = bytesOf(Array(100_000).fill(true)).subarray(0, 5);
  t.false(decodes(Buffer.concat([...Array(900).fill(header), Buffer.alloc(100_000)])));
  t.false(decodes(Buffer.concat(Array(100_000).fill(bytesOf([1]).subarray(0, 5)))));
});

test('holes take no memory', (t) => {
  t.true(decodes(bytesOf(Object.assign([], { 29_999_999: 'last' }))));
});

test('the fixed codecs, text and bytes make a value of any bytes', (t) => {
  const struct = codecs.struct({ a: 'bool', b: 'f32', c: 'i64', d: 'u16' });
  check(t, 3, 300, fc.uint8Array({ minLength: 16, maxLength: 600, size: 'max' }), fc.nat(3), (bytes, raw) => {
    for (const codec of [codecs.f64, codecs.i32, struct])
      assert.ok(decodes(bytes.subarray(0, codec.fixedBytes), codec));
    assert.ok(
      decodes(bytes, defaultCodec, 1 + raw) &&
        decodes(bytes, raw < 2 ? codecs.string : codecs.bytes, 1 + raw),
    );
  });
});

test('a damaged item in a buffer loses no other item', (t) => {
  const buffer = new RTEventBuffer(4, { topology: 'spsc' });
  buffer.postMany([{ n: 1 }, { marked: 2 }, { n: 3 }]);
  const memory = Buffer.from(layer.channelOf(buffer).ring.memory.words.buffer);
  memory[memory.indexOf('marked') - 1] = 0xff;
  t.like(
    t.throws(() => buffer.fetchMany(9)),
    { code: 'ERR_DAMAGED', fetched: [{ n: 1 }] },
  );
  t.deepEqual(buffer.fetchAll(), [{ n: 3 }]);
});
