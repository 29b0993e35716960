// A key list that recurs gets a shape (generated code). An item must come out the same with and without the shape.
import assert from 'node:assert/strict';
import { Script } from 'node:vm';
import fc from 'fast-check';
import { codecs } from 'escapement';
import { codec as internals } from '../../dist/internals.js';
import { range, run, test } from '../support/harness.js';

const { defaultCodec, encode, Frame } = internals;
const frame = new Frame();

/** More than the number of sightings after which a key list gets a shape. */
const WARM_UP_COUNT = 220;

function bytesOf(item, codec = defaultCodec) {
  encode(codec, item, frame, 2 ** 24, 'a test');
  return Buffer.from(frame.bytes.subarray(0, frame.size));
}

function read(bytes, codec = defaultCodec) {
  frame.receive(0, bytes.length).set(bytes);
  return codec.read(frame);
}

const roundTrip = (item, codec) => read(bytesOf(item, codec), codec);
const objectOf = (keys) => Object.fromEntries(keys.map((key, i) => [key, i]));
const warm = (item) => bytesOf(range(WARM_UP_COUNT).map(() => ({ ...item })));

function assertSame(actual, expected) {
  assert.deepEqual(actual, expected);
  assert.deepEqual(Object.keys(actual), Object.keys(expected));
}

/** Checks an item before and after its keys have a shape. */
function assertCloned(make) {
  const cold = bytesOf(make());
  assertSame(read(cold), structuredClone(make()));
  for (let i = 0; i < WARM_UP_COUNT; i++) bytesOf(make());
  assert.deepEqual(bytesOf(make()), cold);
  for (let i = 0; i < WARM_UP_COUNT; i++) read(cold);
  assertSame(read(cold), structuredClone(make()));
}

function scriptsRunBy(action) {
  let count = 0;
  const { runInThisContext } = Script.prototype;
  Script.prototype.runInThisContext = function () {
    count++;
    return runInThisContext.call(this);
  };
  try {
    action();
  } finally {
    Script.prototype.runInThisContext = runInThisContext;
  }
  return count;
}

const SPECIAL_KEYS = [
  ...['"', "'", '\\', '`', '${hacked}', '\n', '\u2028', '\0', '*/', '//', '', ' ', '\ud800', 'é', 'š'],
  ...['"]; throw 1; //', '": hacked, "', 'constructor', 'toString', 'hasOwnProperty', 'value', 'view'],
  ...['0', '7', '1e3', '-1', 'k'.repeat(48), 'k'.repeat(49), 'k'.repeat(200)],
];

function check(t, seed, numRuns, ...property) {
  t.notThrows(() => fc.assert(fc.property(...property), { seed, numRuns }));
}

test('a shape treats any key as data, not as code', (t) => {
  const key = fc.oneof(fc.constantFrom(...SPECIAL_KEYS, '__proto__'), fc.string());
  const value = fc.oneof(
    fc.double(),
    fc.integer(),
    fc.string({ unit: 'binary' }),
    fc.jsonValue({ maxDepth: 0 }),
  );
  for (const name of [...SPECIAL_KEYS, '__proto__']) assertCloned(() => objectOf(['first', name]));
  check(t, 1, 60, fc.array(fc.tuple(key, value), { maxLength: 5 }), (entries) =>
    assertCloned(() => Object.fromEntries(entries)),
  );
});

test('a struct treats any field name as data, not as code', (t) => {
  check(t, 2, 100, fc.uniqueArray(fc.constantFrom(...SPECIAL_KEYS), { minLength: 1 }), (names) => {
    const codec = codecs.struct(Object.fromEntries(names.map((name) => [name, 'u8'])));
    assertSame(roundTrip(objectOf(names), codec), objectOf(names));
  });
});

test('objects at the limits of a key list', (t) => {
  for (const [count, length] of [
    [64, 3],
    [65, 3],
    [30, 33],
    [31, 32],
  ]) {
    const item = objectOf(range(count).map((i) => String(i).padStart(length, 'k')));
    t.notThrows(() => assertCloned(() => item));
  }
});

test('key lists that are nearly the same are told apart', (t) => {
  const key = fc.constantFrom('a', 'aa', 'a\0', 'axa', 'aya', 'axxxxxxa', 'axxxxxya');
  const items = fc
    .sample(fc.uniqueArray(key, { minLength: 1, maxLength: 3 }), { seed: 3, numRuns: 80 })
    .map(objectOf);
  for (const item of items.slice(0, 50)) warm(item);
  check(t, 4, 500, fc.array(fc.constantFrom(...items)), (list) => {
    const copies = roundTrip(list.map((item) => ({ ...item })));
    list.forEach((item, i) => assertSame(copies[i], item));
  });
});

test('an object is not mistaken for the shape that is expected at its ordinal', (t) => {
  const usual = () => ({ north: 1, south: 2 });
  const nearMatches = [
    () => ({ north: 1 }),
    () => ({ south: 2, north: 1 }),
    () => ({ ...usual(), west: 3 }),
    () => ({ __proto__: { south: 2 }, north: 1 }),
    () => Object.defineProperty(usual(), 'south', { enumerable: false }),
    ...[new Map([[1, 2]]), new Date(5), /a/, new Uint16Array(2), Object('text')].map(
      (object) => () => Object.assign(object, usual()),
    ),
  ];
  for (const make of nearMatches) {
    for (let i = 0; i < WARM_UP_COUNT; i++) bytesOf(usual());
    t.deepEqual(roundTrip(make()), structuredClone(make()));
  }
});

test('keyed objects keep cycles and repeated references', (t) => {
  const links = fc.array(fc.tuple(fc.nat(), fc.nat()), { minLength: 1, maxLength: 30, size: 'max' });
  check(t, 5, 100, links, (pairs) => {
    const nodes = pairs.map((_, id) => ({ left: null, id, right: null }));
    const linksOf = (list) =>
      list.map(({ left, id, right }) => [list.indexOf(left), id, list.indexOf(right[0])]);
    pairs.forEach(([left, right], i) => {
      Object.assign(nodes[i], { left: nodes[left % nodes.length], right: [nodes[right % nodes.length]] });
    });
    assert.deepEqual(linksOf(roundTrip(nodes)), linksOf(nodes));
  });
});

test('getters run once and in order, and may delete, add and encode', (t) => {
  const log = [];
  const logged = (name, value) => ({ enumerable: true, get: () => (log.push(name), value) });
  const make = (prototype) => ({
    __proto__: prototype,
    get first() {
      log.push('first');
      for (const key of ['gone', 'toString', 'end']) delete this[key];
      this.added = 1;
      encode(defaultCodec, { other: [{}] }, new Frame(), 99, 'a getter');
      return Object.defineProperties({}, { a: logged('a', 1), b: logged('b', undefined) });
    },
    gone: 1,
    list: Object.defineProperty([1, 2], 0, logged('element', 3)),
    toString: 2,
    last: undefined,
    end: 3,
  });
  for (const prototype of [Object.prototype, { gone: 'inherited' }, null]) {
    roundTrip(Object.create(prototype)); // The first object of a class is cloned, to learn what it is.
    assertCloned(() => make(prototype));
    log.length = 0;
    bytesOf(make(prototype));
    t.deepEqual(log, ['first', 'a', 'b', 'element']);
  }
});

test('fields and accessors on Object.prototype do not affect an item', (t) => {
  const struct = codecs.struct({ lent: 'u8', trap: 'u8' });
  const trap = { configurable: true, get: assert.fail, set: assert.fail };
  Object.defineProperty(Object.prototype, 'trap', trap).lent = 1;
  try {
    for (const item of [{ own: 1 }, { trap: 1, lent: 2 }, { trap: 1, é: 2 }]) assertCloned(() => item);
    assertSame(roundTrip({ trap: 1, lent: 2 }, struct), { lent: 2, trap: 1 });
    assert.throws(() => roundTrip({ trap: 1 }, struct), TypeError);
  } finally {
    delete Object.prototype.trap;
    delete Object.prototype.lent;
  }
  t.pass();
});

test('a proxy with no `has` trap keeps its fields once they have a shape', (t) => {
  const item = new Proxy(
    {},
    {
      ownKeys: () => ['virtual'],
      getOwnPropertyDescriptor: () => ({ enumerable: true, configurable: true }),
      get: (_, key) => (key === 'virtual' ? 1 : undefined),
    },
  );
  t.deepEqual(roundTrip(item), { virtual: 1 });
  warm(item);
  t.deepEqual(roundTrip(item), { virtual: 1 });
});

test('holes and named fields in arrays, short and long', (t) => {
  const names = fc.subarray(['x', '1.0', '-1']);
  check(t, 6, 500, fc.nat(20), fc.array(fc.nat(20), { maxLength: 2 }), names, (length, holes, named) => {
    const array = Object.assign(range(length), objectOf(named));
    for (const hole of holes) delete array[hole];
    assertSame(roundTrip(array), structuredClone(array));
  });
});

test('short strings that are nearly the same are told apart, wherever they lie', (t) => {
  const texts = range(19).flatMap((length) =>
    range(length).flatMap((at) =>
      [...range(128), 0xe9, 0x161].map(
        (code) => 'a'.repeat(at) + String.fromCharCode(code).padEnd(length - at, '\0'),
      ),
    ),
  );
  t.true(roundTrip(texts).every((text, i) => text === texts[i]));
  t.deepEqual(roundTrip(['é', 'é\0', 'é', 'ab', 'ab\0', 'ab']), ['é', 'é\0', 'é', 'ab', 'ab\0', 'ab']);
  for (const padding of range(20)) {
    const item = ['x'.repeat(220 + padding), 'the end'];
    const [bytes, tight] = [bytesOf(item), new Frame(256)];
    tight.receive(0, bytes.length).set(bytes);
    t.deepEqual(defaultCodec.read(tight), item);
  }
});

test('a short string that could not be made does not corrupt the string cache', (t) => {
  // Fills every cache bucket with a string of this length.
  roundTrip(range(20_000).map((n) => String(n).padStart(7, '-')));
  const [bytes, { fromCharCode }] = [bytesOf(['unknown']), String];
  String.fromCharCode = () => assert.fail('The stack is full.');
  try {
    assert.throws(() => read(bytes));
  } finally {
    String.fromCharCode = fromCharCode;
  }
  t.deepEqual(read(bytes), ['unknown']);
});

test('a damaged key list gets no code, however often it comes', (t) => {
  const damage = (keys, from, to) =>
    Buffer.from(bytesOf(objectOf(keys)).toString('latin1').replace(from, to), 'latin1');
  const repeat = (action) =>
    t.is(
      scriptsRunBy(() => range(WARM_UP_COUNT).forEach(action)),
      0,
    );
  for (const bytes of [
    damage(['__proto_x'], 'x', '_'),
    damage(['x'], 'x', '1'),
    damage(['x'], '\x81', '\x84'),
  ])
    repeat(() => assert.throws(() => read(bytes), { code: 'ERR_DAMAGED' }));
  const [twice, wide] = [damage(['dup', 'duq'], 'q', 'p'), damage(['wide'], 'w', 'é')];
  repeat(() => assert.deepEqual(read(twice), { dup: 1 }));
  repeat(() => assert.deepEqual(read(wide), { éide: 0 }));
});

test('nesting up to the limit is carried by a shape', (t) => {
  let item = null;
  for (let depth = 0; depth < 1000; depth++) item = { deeper: item };
  t.is(JSON.stringify(roundTrip(item)), JSON.stringify(item));
  t.throws(() => roundTrip([item]), { code: 'ERR_TOO_DEEP' });
});

for (const flag of ['--disallow-code-generation-from-strings', '--frozen-intrinsics']) {
  test(`shapes and structs work under ${flag}`, async (t) => {
    const program = `
      const { codecs, RTEventBuffer } = require('escapement');
      for (const codec of [undefined, codecs.struct({ id: 'u8', toString: 'bool' })]) {
        const buffer = new RTEventBuffer(${WARM_UP_COUNT}, { codec });
        for (let id = 0; id < ${WARM_UP_COUNT}; id++) buffer.post({ id, toString: true });
        console.log(JSON.stringify(buffer.fetchAll().at(-1)));
      }`;
    const { stdout } = await run(process.execPath, [flag, '-e', program]);
    t.is(stdout, `{"id":${WARM_UP_COUNT - 1},"toString":true}\n`.repeat(2));
  });
}

test('endless key lists get a bounded amount of code, and a full cache makes room in the end', (t) => {
  const scriptsFor = (prefix, count) =>
    scriptsRunBy(() => range(count).forEach((i) => warm({ [prefix + i]: 1 })));
  t.is(
    scriptsRunBy(() => range(3000).forEach((i) => roundTrip({ [`rare${i}`]: 1 }))),
    0,
  );
  t.true(scriptsFor('common', 600) <= 512);
  t.is(scriptsFor('late', 5), 0);
  const bytes = bytesOf({ latest: 1 });
  t.is(
    scriptsRunBy(() => {
      read(bytes);
      for (let i = 0; i < 2 ** 20; i++) defaultCodec.read(frame);
    }),
    1,
  );
  assertCloned(() => ({ common0: 1 }));
});
