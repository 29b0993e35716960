import assert from 'node:assert/strict';
import { createSecretKey } from 'node:crypto';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { RTEventBuffer, TimeoutError } from 'escapement';
import { ParseError, Point } from '../support/tasks/classes.js';
import { test } from '../support/harness.js';

const buffer = new RTEventBuffer(1);

function roundTrip(item) {
  buffer.post(item);
  return buffer.fetch();
}

const text = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary', size: 'medium' }),
  fc.string({ unit: fc.constantFrom('\ud800', '\udc00', '\ufeff', '\0', 'a', 'é') }),
);

const anything = fc.anything({
  key: fc.oneof(text, fc.constantFrom('__proto__', 'constructor', 'toString', '0', '7')),
  values: [
    ...[
      text,
      fc.boolean(),
      fc.integer(),
      fc.double(),
      fc.maxSafeInteger(),
      fc.bigInt(),
      fc.constantFrom(null, undefined),
    ],
    ...[
      fc.date({ noInvalidDate: true }),
      fc.constantFrom(/a+/giu, new ArrayBuffer(3), new DataView(new ArrayBuffer(2))),
    ],
  ],
  maxDepth: 4,
  withBoxedValues: true,
  withMap: true,
  withSet: true,
  withNullPrototype: true,
  withTypedArray: true,
  withSparseArray: true,
});

test('agrees with structuredClone', (t) => {
  const agrees = fc.property(anything, (value) => {
    // A bare null or undefined cannot be posted.
    for (const item of value === null || value === undefined ? [[value]] : [value, [value]]) {
      assert.deepEqual(roundTrip(item), structuredClone(item));
    }
  });
  t.notThrows(() => fc.assert(agrees, { seed: 2, numRuns: 3000 }));
});

test('keeps the shape of any graph, as structuredClone does', (t) => {
  const makers = [() => ({}), () => [], () => new Map(), () => new Set()];
  const link = (from, to, key) => {
    if (from instanceof Map) from.set(key, to);
    else if (from instanceof Set) from.add(to);
    else from[key] = to;
  };
  const shape = (node, numbers = new Map()) => {
    if (numbers.has(node)) return numbers.get(node);
    numbers.set(node, numbers.size);
    const children = node instanceof Map || node instanceof Set ? [...node.values()] : Object.values(node);
    return [node.constructor.name, ...children.map((child) => shape(child, numbers))];
  };
  const kinds = fc.array(fc.nat(3), { minLength: 1, maxLength: 40, size: 'max' });
  const edges = fc.array(fc.tuple(fc.nat(), fc.nat()), { maxLength: 120, size: 'max' });
  const keeps = fc.property(kinds, edges, (types, pairs) => {
    const nodes = types.map((type) => makers[type]());
    pairs.forEach(([from, to], key) => link(nodes[from % nodes.length], nodes[to % nodes.length], key));
    assert.deepEqual(shape(roundTrip(nodes)), shape(structuredClone(nodes)));
  });
  t.notThrows(() => fc.assert(keeps, { seed: 3, numRuns: 300 }));
});

test('edge cases agree with structuredClone', (t) => {
  class Plain {
    own = 1;
    get inherited() {
      return 2;
    }
  }
  class Backwards extends Map {
    *[Symbol.iterator]() {
      yield 'nonsense';
    }
  }
  class Tagged {
    [Symbol.toStringTag] = 'Tagged';
    constructor(field) {
      this.field = field;
    }
  }
  t.throws(() => roundTrip(new Tagged(() => {})), { instanceOf: TypeError });
  const edgeCases = [
    ...[new Backwards([[1, 2]]), new Tagged(1), runInNewContext('({ a: [new Date(5), new Map()] })')],
    ...[-0, NaN, 2 ** 31, '', '\ufeffmark', '\ud800', -(2n ** 200n), false, 0],
    ...[
      'abc'.match(/(?<b>b)/),
      Object.assign([1, 2, 3], { 5: 0, named: 1 }),
      new Array(2 ** 32 - 1),
      new Plain(),
    ],
    ...[JSON.parse('{"__proto__":{"a":1}}'), { ['k'.repeat(300)]: 1, é: 2 }, new Map([[[1], [2]]])],
  ];
  for (const item of edgeCases) t.notThrows(() => assert.deepEqual(roundTrip(item), structuredClone(item)));
  const disguised = Object.defineProperties(/a\/\n/dy, { source: { value: 'b' }, flags: { value: 'g' } });
  const boxed = Object.assign(Object(-0), { valueOf: () => 1 });
  const resizable = new ArrayBuffer(2, { maxByteLength: 2 ** 32 });
  new Uint8Array(resizable).fill(7);
  const copies = roundTrip([disguised, boxed, resizable, boxed]);
  t.deepEqual([String(copies[0]), copies[1].valueOf(), copies[1] === copies[3]], ['/a\\/\\n/dy', -0, true]);
  t.deepEqual([copies[2].maxByteLength, ...new Uint8Array(copies[2])], [2 ** 32, 7, 7]);
  t.true(Number.isNaN(roundTrip(new Date(NaN)).getTime()));
  t.throws(() => roundTrip(createSecretKey(Buffer.alloc(8))), { instanceOf: TypeError });
});

test('nesting up to the limit is carried', (t) => {
  for (const wrap of [(inner) => ({ inner }), (inner) => new Set([inner]), (inner) => new Point(inner, 0)]) {
    let item = 1n;
    for (let depth = 0; depth < 998; depth++) item = wrap(item);
    t.is(roundTrip(item).constructor, item.constructor);
    t.throws(() => roundTrip([[[item]]]), { code: 'ERR_TOO_DEEP' });
  }
});

test('a Buffer stays a Buffer, and a view carries only its own bytes', (t) => {
  for (const size of [3, 3000]) {
    const pooled = Buffer.from('x'.repeat(size));
    t.deepEqual(
      [roundTrip(pooled), roundTrip({ pooled }), roundTrip(new Uint8Array(pooled))],
      [pooled, { pooled }, new Uint8Array(pooled)],
    );
    t.is(roundTrip({ pooled }).pooled.buffer.byteLength, size);
  }
  const bytes = new Uint8Array(8);
  const views = roundTrip({ bytes, floats: new Float32Array(bytes.buffer, 4) });
  t.is(views.bytes.buffer, views.floats.buffer);
});

test('errors keep class, name, code, cause, fields and stack', (t) => {
  class Unshared extends RangeError {
    name = 'Unshared';
  }
  const cyclic = new Error('again');
  cyclic.cause = cyclic;
  const errors = [
    new ParseError(7),
    new TimeoutError('late'),
    new AggregateError([new URIError('a')], 'all'),
    cyclic,
  ];
  for (const error of [...errors, new DOMException('stop', 'AbortError')]) {
    const copy = roundTrip(error);
    t.is(Object.getPrototypeOf(copy), Object.getPrototypeOf(error));
    for (const key of ['name', 'message', 'code', 'stack', 'cause', 'errors', 'line'])
      t.deepEqual(copy[key], error[key]);
  }
  t.true(roundTrip(runInNewContext('new TypeError("other realm")')) instanceof TypeError);
  t.is(roundTrip(Object.assign(new Error('odd'), { retry() {} })).retry, '[Function: retry]');
  const copy = roundTrip(new Unshared('plain'));
  t.deepEqual([copy.constructor, copy.name], [RangeError, 'Unshared']);
});
