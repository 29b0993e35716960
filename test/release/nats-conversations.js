/**
 * The conversations that are recorded between a client and a server. Each follows a roll call.
 *
 * `stage` is the client's pipeline, of one item. `results` is what it yields, or `error` is like what it throws.
 * A step is a message, as its sender and its type, or one of two events: the broker redelivers the item, or the user aborts
 * the run. A message marked 'lost' is sent and never arrives, and one marked 'garbled' arrives with an unknown version.
 */
import * as escapement from 'escapement';
import { Point, Refusal } from './nats-task.js';

/** A real stack would name this machine's files. */
const withStack = (error) => Object.defineProperty(error, 'stack', { value: 'The stack.' });

const BUILT_IN_ERRORS = [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
const OWN_ERRORS = [
  'ArrivalTimeQueueOverflowException BrokenBarrierError BufferClosedError DeadlockError IllegalStateError',
  'MITViolationException OwnerDiedError OwnerError RTInterrupted ThreadDiedError TimeoutError UnknownHappeningException',
].flatMap((names) => names.split(' ').map((name) => escapement[name]));
const VIEWS = [
  ...[DataView, Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array],
  ...[Float32Array, Float64Array, BigInt64Array, BigUint64Array],
];

function references() {
  const point = Object.assign(new Point(), { x: 1 });
  const objects = [
    new Date(1),
    /a/,
    Object(1),
    Buffer.from('a'),
    new Map(),
    new Set(),
    withStack(new Error('No.')),
    point,
  ];
  const all = { objects, again: [...objects] };
  return Object.assign(all, { all });
}

const eightBytes = () => Uint8Array.of(0, 1, 2, 3, 128, 254, 255, 64).buffer;

const VALUES = {
  primitives: [null, undefined, true, false, '', 'é€😀\ud800\0"\\', 0n, -255n, 2n ** 70n],
  numbers: [0, -0, 1.5, -1e21, 5e-324, NaN, Infinity, -Infinity],
  collections: {
    plain: { b: 1, a: { 2: [], 1: {} } },
    sparse: Object.assign(Array(3), { 1: 2, x: 3 }),
    map: new Map([[{ key: 1 }, new Set([2, 'two'])]]),
  },
  'dates, patterns and boxed primitives': [new Date(-5), /a\/[b]/giu, ...[1, NaN, 'a', true, 1n].map(Object)],
  bytes: [
    Buffer.alloc(0),
    Buffer.from(eightBytes()),
    eightBytes(),
    ...VIEWS.map((View) => new View(eightBytes())),
  ],
  'an instance': Object.assign(new Point(), { x: 1, inner: new Point() }),
  'built-in errors': [
    ...BUILT_IN_ERRORS.map((Type) => new Type('No.')),
    new AggregateError([withStack(new Error('One.'))], 'Several.', { cause: 1 }),
    new DOMException('Stopped.', 'AbortError'),
  ].map(withStack),
  "Escapement's errors": OWN_ERRORS.map((Type) => withStack(new Type('No.'))),
  references: references(),
};

const ANSWERED = ['client item', 'server done', 'client +ACK'];
const GIVEN_BACK = ['server return', 'server -NAK'];
const ENDED = ['server claim lost', 'client end', 'server +ACK'];

export const CONVERSATIONS = {
  ...Object.fromEntries(
    Object.entries(VALUES).map(([name, item]) => [
      `a map of ${name}`,
      { stage: { item, args: ['echo'] }, steps: ANSWERED, results: [item] },
    ]),
  ),
  'a filter that keeps its item': {
    stage: { kind: 'filter', item: 'yes', args: ['echo'] },
    steps: ANSWERED,
    results: ['yes'],
  },
  'a filter that drops its item': {
    stage: { kind: 'filter', item: 0, args: ['echo'] },
    steps: ANSWERED,
    results: [],
  },
  'a flatMap with no results': {
    stage: { kind: 'flatMap', item: [], args: ['echo'] },
    steps: ANSWERED,
    results: [],
  },
  // One result that fills a batch, since the grouping of smaller ones into messages depends on timing.
  'a flatMap with a full batch': {
    stage: { kind: 'flatMap', item: 'x', args: ['repeat', 2 ** 16] },
    steps: [
      'client item',
      'server part',
      'client go',
      'server more',
      'client go',
      'server done',
      'client +ACK',
    ],
    results: ['x'.repeat(2 ** 16)],
  },
  'a task that throws': {
    stage: {
      item: Object.assign(withStack(new Refusal('No.', { cause: 1 })), { code: 'E_NO' }),
      args: ['throw'],
    },
    steps: ['client item', 'server failed', 'client +ACK', 'client end'],
    error: { constructor: Refusal, message: 'No.', cause: 1, code: 'E_NO' },
  },
  'a task that times out': {
    stage: { item: 1, args: ['hang'], timeout: 1.5 },
    steps: ['client item', ...GIVEN_BACK, ...ENDED],
    error: { code: 'ERR_TIMEOUT' },
  },
  'a task that ends its thread on both tries': {
    stage: { item: 1, args: ['exit'], retries: 1 },
    steps: ['client item', ...GIVEN_BACK, 'server claim', 'client go', ...GIVEN_BACK, ...ENDED],
    error: { code: 'ERR_THREAD_DIED' },
  },
  'a long task whose run is aborted': {
    stage: { item: 1, args: ['hang'] },
    steps: ['client item', 'server check', 'client go', 'abort', 'client end', 'server +ACK'],
    error: { name: 'AbortError' },
  },
  'a lost result, and a last try that runs alone': {
    stage: { item: 1, args: ['echo'], retries: 1 },
    steps: [
      ...['client item', 'server done lost', 'redeliver'],
      ...['server claim', 'client alone', 'server claim', 'client go', 'server done', 'client +ACK'],
    ],
    results: [1],
  },
  'a lost acknowledgement': {
    stage: { item: 1, args: ['echo'] },
    steps: [
      'client item',
      'server done',
      'client +ACK lost',
      'redeliver',
      'server claim',
      'client stop',
      'server +ACK',
    ],
    results: [1],
  },
  'an item of an unknown version': {
    stage: { item: 1, args: ['echo'] },
    steps: ['client item garbled', 'server refused', 'server +ACK', 'client end'],
    error: { code: 'ERR_NATS_MESSAGE' },
  },
};
