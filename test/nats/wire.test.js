// The wire format. The fixed bytes here are version 1, which every later release must still read.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import ava from 'ava';
import { pipeline, RelativeTime, task } from 'escapement';
import { nats } from 'escapement/nats';
import fc from 'fast-check';
import { codec } from '../../dist/internals.js';
import { range, rejection } from '../support/helpers.js';
import { catchUp, openGate, scratch, shared, startBroker, takeClock, test, warning } from './harness.js';
import { Point, Refusal } from './tasks.js';

const bytes = (text) => Buffer.from(text, 'latin1');
const textOf = (data) => Buffer.from(data).toString('latin1');
const read = (text) => codec.fromPortable(bytes(text));

ava.serial('each kind of value has its fixed bytes', (t) => {
  const loop = { a: [] };
  loop.b = [loop, loop.a];
  const error = Object.assign(new Refusal('No.', { cause: 1 }), { code: 'E', stack: 'At.' });
  for (const [value, text] of [
    [[null, true, 1.5, 'é\ud800\0'], '["array",null,true,1.5,"\xc3\xa9\\ud800\\u0000"]'],
    [undefined, '["undefined"]'],
    [[-0, NaN, -Infinity], '["array",["number","-0"],["number","NaN"],["number","-Infinity"]]'],
    [-255n, '["bigint","-ff"]'],
    [JSON.parse('{"__proto__":{},"toJSON":1}'), '{"__proto__":{},"toJSON":1}'],
    [loop, '{"a":["array"],"b":["array",["ref",0],["ref",1]]}'],
    [Object.assign(Array(3), { 1: 2, x: 3 }), '["sparse",3,{"1":2,"x":3}]'],
    [new Map([[1, new Set([2])]]), '["map",1,["set",2]]'],
    [[new Date(5), /a/gu, Object(1n)], '["array",["date",5],["regexp","a","gu"],["boxed",["bigint","1"]]]'],
    [Buffer.from([1, 0]), '["bytes","Buffer",2]\0\x01\0'],
    [
      [new Uint16Array([1, 2]).subarray(1), new ArrayBuffer(1)],
      '["array",["bytes","Uint16Array",2],["bytes","ArrayBuffer",1]]\0\x02\0\0',
    ],
    [Object.assign(new Point(), { x: 1 }), '["instance","Point",{"x":1}]'],
    [error, '["error","Refusal","RangeError","RangeError","No.",{"stack":"At.","cause":1},{"code":"E"}]'],
  ]) {
    t.is(textOf(codec.toPortable(value)), text);
    t.deepEqual(read(text), value);
  }
  for (const value of [() => {}, new SharedArrayBuffer(1), new RelativeTime(1), new WeakMap()])
    t.throws(() => codec.toPortable([value]), { code: 'ERR_NOT_CARRIABLE' });
  const nested = (depth) => range(depth).reduce((inner) => [inner], 0);
  t.is(JSON.stringify(codec.fromPortable(codec.toPortable(nested(1000)))), JSON.stringify(nested(1000)));
  t.throws(() => codec.toPortable(nested(1001)), { code: 'ERR_TOO_DEEP' });
});

ava.serial('any value comes back equal, and bad bytes are refused', (t) => {
  const kinds = 'BigInt BoxedValues Date Map Set SparseArray TypedArray'.split(' ');
  const anything = fc.anything(Object.fromEntries(kinds.map((kind) => [`with${kind}`, true])));
  const check = (value, at, byte) => {
    const data = codec.toPortable(value);
    t.deepEqual(codec.fromPortable(data), structuredClone(value));
    data[at % data.length] = byte;
    try {
      codec.fromPortable(data);
    } catch (error) {
      t.is(error.code, 'ERR_DAMAGED');
    }
  };
  fc.assert(fc.property(anything, fc.nat(), fc.nat(127), check), { numRuns: 200 });

  for (const text of [
    ...['', '[]', '1\0x', '["ref",0]', '["map",1]', '["date",["array"]]', '["boxed",null]', '["bigint","x"]'],
    ...['["bytes","Buffer",1e9]\0x', '["bytes","Function",1]\0x', '["bytes","Uint16Array",1]\0x'],
    ...['["sparse",1,{"length":2}]', '["regexp","(",""]', '["error",null,"Error","","",{},{"message":{}}]'],
    '["array",'.repeat(1e5) + '0' + ']'.repeat(1e5),
  ])
    t.throws(() => read(text), { code: 'ERR_DAMAGED' }, text.slice(0, 50));
  t.is(read('["sparse",4294967295,{}]').length, 2 ** 32 - 1);
});

/** A message of version 1, written without the code under test. */
function message(...sections) {
  const sized = sections.map((section) => {
    const text = typeof section === 'string' ? section : JSON.stringify(section);
    return textOf(new Uint32Array([text.length]).buffer) + text;
  });
  return bytes(`\x01${sized.join('')}`);
}

function parse({ data }) {
  const [sections, all] = [[], Buffer.from(data)];
  for (let at = 1; at < all.length; at += 4 + all.readUInt32LE(at))
    sections.push(all.toString('utf8', at + 4, at + 4 + all.readUInt32LE(at)));
  return { ...JSON.parse(sections[0]), values: sections.slice(1) };
}

/** Returns a function that gives the subject's next message. It skips 'check' messages, which can come at any time. */
function inboxOf(connection, subject) {
  const messages = connection.subscribe(subject)[Symbol.asyncIterator]();
  return async () => {
    for (;;) {
      const { value } = await messages.next();
      if (!textOf(value.data).endsWith('{"type":"check"}')) return value;
    }
  };
}

const QUEUES = {
  echo: 'echo-21f78410a20b7815037e0bf1',
  gated: 'gated-20705729eb6322a2c8504a30',
  mock: 'mock-aa5154715167d31e8721537d',
};
const ITEM = '\x01\x2b\0\0\0{"type":"item","kind":"map","timeout":null}\x04\0\0\0"hi"\x09\0\0\0["array"]';
const MAP = { type: 'item', kind: 'map', timeout: null };

const sharedBroker = shared(startBroker);

/** A real server. The test acts as its client. */
const served = shared(async () => {
  const broker = await sharedBroker();
  const server = await broker.serve(['--workers=2', '--ack-wait=600']);
  const { connection, manager } = await broker.admin();
  const clientOf = (run) => ({
    next: inboxOf(connection, `escapement.run.${run}.*`),
    store: (id, data, task = 'echo') =>
      connection.request(`escapement.item.${QUEUES[task]}.${run}.${id}`, data, { timeout: 60_000 }),
  });
  return { broker, server, connection, manager, clientOf };
});

test('a server keeps to version 1', async (t) => {
  const { broker, connection, manager, clientOf } = await served();
  const stream = `escapement-${QUEUES.echo}`;
  t.like((await manager.streams.info(stream)).config, {
    retention: 'workqueue',
    storage: 'file',
    max_age: 600e9,
  });
  t.like((await manager.consumers.info(stream, 'servers')).config, {
    ack_policy: 'explicit',
    ack_wait: 600e9,
  });

  const { next, store } = clientOf('fixed');
  const roll = bytes('\x01\x0f\0\0\0{"type":"roll"}');
  connection.publish(`escapement.servers.${QUEUES.echo}`, roll, { reply: 'escapement.run.fixed.roll' });
  t.regex(
    textOf((await next()).data).slice(5),
    /^\{"type":"here","server":"\w+","workers":2,"code":"\w+","ackWait":600000\}$/,
  );
  await store(7, bytes(ITEM));
  const answer = await next();
  const { ms, ack } = parse(answer);
  t.is(answer.subject, 'escapement.run.fixed.7');
  t.is(textOf(answer.data), textOf(message({ type: 'done', from: 0, ms, ack }, '"hi"')));
  t.is(await broker.stored(), 1);
  connection.publish(ack, '+ACK');
  await broker.holds(0);

  await store(8, message({ ...MAP, kind: 'flatMap' }, ['array', ...range(256)], '["array"]'));
  const seen = [];
  for (let last; last?.type !== 'done';) {
    const received = await next();
    last = parse(received);
    if (last.type === 'more') seen.push('more');
    else seen.push(...last.values.map((value, i) => value - last.from - i));
    connection.publish(last.ack ?? received.reply, last.ack ? '+ACK' : message({ type: 'go' }));
  }
  t.deepEqual(seen, [...Array(256).fill(0), 'more']);
});

test('a server answers bad messages, loads nothing that they name, and keeps running', async (t) => {
  const { broker, server, connection, clientOf } = await served();
  const { next, store } = clientOf('bad');
  for (const [id, [data, reason]] of [
    [bytes(`\x02${ITEM.slice(1)}`), /is of version 2, and its receiver reads only version 1/],
    [bytes(''), /malformed: it is empty/],
    [bytes('\x01\xff\xff\xff\xff'), /malformed: it is cut short/],
    [bytes(`\x01${'\0'.repeat(1e5)}`), /too many sections/],
    [message('{'), /not JSON/],
    [message({ type: 'constructor' }), /type is unknown/],
    [message({ ...MAP, timeout: 'soon' }, '1', '["array"]'), /timeout is wrong/],
    [message(MAP), /wrong number of values/],
    [message({ type: 'roll' }), /does not belong/],
  ].entries()) {
    await store(id, data);
    t.regex(parse(await next()).reason, reason);
  }
  await store('no-number', bytes(ITEM));
  await server.says(/has a bad subject/);
  const elsewhere = connection.subscribe('elsewhere');
  for (const data of [bytes(''), message({ type: 'roll' })])
    connection.publish(`escapement.servers.${QUEUES.echo}`, data, { reply: 'elsewhere' });
  connection.publish(`escapement.servers.${QUEUES.echo}`, bytes('\x09'), {
    reply: 'escapement.run.bad.roll',
  });
  t.regex(parse(await next()).reason, /version 9/);
  t.is(elsewhere.getReceived(), 0);

  const folder = scratch();
  const [module, markerFile] = [join(folder, 'named.cjs'), join(folder, 'loaded')];
  writeFileSync(module, `require('fs').writeFileSync(${JSON.stringify(markerFile)}, '')`);
  const url = pathToFileURL(module).href;
  for (const [id, [item, args, expected]] of [
    ['[', '["array"]', /damaged/],
    ['1', '["sparse",4294967295,{}]', /not a list/],
    [['instance', url, {}], '["array"]', /no shareable class of that name/],
    [['error', url, 'TypeError', 'Mine', '', {}, {}], '["array"]', /^\["error",null,"TypeError","Mine"/],
  ].entries()) {
    await store(20 + id, message({ ...MAP, task: 'hidden', url }, item, args));
    const { values, ack } = parse(await next());
    t.regex(values[0], expected);
    connection.publish(ack, '+ACK');
  }
  t.false(existsSync(markerFile));
  t.regex(server.output, /^Serving "a\.b \*>\\r\\n\/\.\.\/é", "act", "echo", "gated" in /);
  await broker.holds(0);
});

test('a server claims a redelivered item, and waits for its workers to be idle for an item that must run alone', async (t) => {
  const { connection, clientOf } = await served();
  const [{ next, store }, gate] = [clientOf('alone'), await openGate(t)];
  const item = (n) => message(MAP, `${n}`, ['array', gate.port, ['array', 1]]);
  await store(0, item(0), 'gated');
  const { ack } = parse(await next());
  await store(1, item(1), 'gated');
  const other = await gate.next();
  connection.publish(ack, '-NAK');
  const claim = await next();
  t.like(parse(claim), { type: 'claim', alone: false });
  claim.respond(message({ type: 'alone' }));
  // Once the server has answered a later message, it has acted on the 'alone' answer.
  connection.publish(`escapement.servers.${QUEUES.echo}`, message({ type: 'roll' }), {
    reply: 'escapement.run.alone.roll',
  });
  t.is(parse(await next()).type, 'here');
  const order = [];
  for (other.release(); order.length < 3;) {
    const received = await next();
    const { type, alone, ack } = parse(received);
    order.push(`${received.subject.at(-1)} ${alone ? 'alone' : type}`);
    connection.publish(ack ?? received.reply, ack ? '+ACK' : message({ type: 'go' }));
  }
  t.deepEqual(order, ['1 done', '0 alone', '0 done']);
});

const mockQueue = shared(async () => {
  const { manager } = await (await sharedBroker()).admin();
  const name = `escapement-${QUEUES.mock}`;
  await manager.streams.add({
    name,
    subjects: [`escapement.item.${QUEUES.mock}.*.*`],
    retention: 'workqueue',
  });
  await manager.consumers.add(name, { durable_name: 'servers', ack_policy: 'explicit', ack_wait: 600e9 });
  return manager.jetstream().consumers.get(name, 'servers');
});

/** Starts a real client with one item. The test acts as its servers. */
async function mockServers(t, options, codes = ['a']) {
  const [broker, queue] = [await sharedBroker(), await mockQueue()];
  const { connection } = await broker.admin();
  const { ackWait = 6e5 } = options;
  const answer = (_, roll) =>
    codes.forEach((code) => roll.respond(message({ type: 'here', server: code, workers: 1, code, ackWait })));
  const rollMessages = connection.subscribe(`escapement.servers.${QUEUES.mock}`, { callback: answer });
  t.teardown(() => rollMessages.unsubscribe());
  await connection.flush();
  const flow = pipeline(['hi'])[options.kind ?? 'map'](task.from('/tasks.js', 'mock'), {
    on: nats({ servers: broker.url }),
    retries: options.retries,
  });
  const outcome = flow.toArray().catch((error) => error);
  const item = await queue.next();
  const subject = item.subject.replace(/item\.[^.]+/, 'run');
  const ask = async (...sections) =>
    textOf((await connection.request(subject, message(...sections), { timeout: 60_000 })).data);
  return {
    flow,
    outcome,
    item,
    subject,
    ask,
    ack: item.msg.reply,
    tell: (data) => connection.publish(subject, data),
  };
}

const [GO, ALONE] = ['\x01\x0d\0\0\0{"type":"go"}', '\x01\x10\0\0\0{"type":"alone"}'];

test('a client keeps to version 1, takes each result once, and warns of what it cannot read', async (t) => {
  const [unreadable, mixed] = [warning('ESCAPEMENT_NATS_MESSAGE'), warning('ESCAPEMENT_NATS_MIXED')];
  const map = await mockServers(t, {}, ['a', 'b']);
  t.is(textOf(map.item.data), ITEM);
  map.tell(bytes('\x01\x02'));
  map.tell(message({ type: 'done', from: 0, ms: 1, ack: map.ack }, '1', '2'));
  map.tell(message({ type: 'done', from: 0, ms: 1, ack: 'elsewhere' }, '3'));
  for (const result of ['4', '5'])
    map.tell(message({ type: 'done', from: 0, ms: 1, ack: map.ack, new: 1 }, result));
  t.deepEqual(await map.outcome, [4]);
  t.regex((await unreadable).message, /Stage 0: A message has been ignored, because it is malformed/);
  t.regex((await mixed).message, /run different code/);

  const { ask, tell, ack, outcome } = await mockServers(t, { kind: 'flatMap' });
  t.is(await ask({ type: 'part', from: 0 }, '0', '1'), GO);
  t.is(await ask({ type: 'part', from: 0 }, '0'), GO);
  t.is(await ask({ type: 'more' }), GO);
  tell(message({ type: 'done', from: 3, ms: 1, ack }, '3'));
  tell(message({ type: 'done', from: 1, ms: 1, ack }, '1', '2'));
  t.deepEqual(await outcome, [0, 1, 2]);
});

test('a client counts only the tries that were lost, and has the last one run alone', async (t) => {
  const { ask, tell, outcome, flow } = await mockServers(t, { retries: 2 });
  const claim = (holder, alone = false) => ask({ type: 'claim', holder, alone });
  tell(message({ type: 'return', holder: 'a', why: 'unused', detail: '' }));
  t.deepEqual([await claim('b'), await claim('b'), flow.stats().stages[0].retried], [GO, GO, 0]);
  t.deepEqual(
    [await claim('c'), await claim('d'), await claim('e'), await claim('e', true)],
    [GO, ALONE, ALONE, GO],
  );
  tell(message({ type: 'claim', holder: 'f', alone: false }));
  t.like(await outcome, { code: 'ERR_THREAD_DIED', index: 0 });
});

/**
 * `mockServers`, with a client that checks its queue only when `checkQueue` is called. `sent` counts the messages sent
 * to `watched`.
 */
async function mockServersWithClock(t, options, watched) {
  const broker = await sharedBroker();
  const { connection, manager } = await broker.admin();
  const tick = await takeClock(t, broker, 500);
  const mock = await mockServers(t, options);
  const [answers, sent] = ['_INBOX.>', watched].map((subject) => connection.subscribe(subject));
  t.teardown(() => [answers, sent].forEach((each) => each.unsubscribe()));
  const next = answers[Symbol.asyncIterator]();
  await tick(); // The client checks its queue only if its oldest item was also the oldest at the previous tick.
  const checkQueue = async () => {
    await tick();
    while (!textOf((await next.next()).value.data).includes('stream_info_response'));
    await catchUp(connection, mock.subject);
  };
  return { ...mock, connection, manager, checkQueue, sent: () => sent.getReceived() };
}

test('a client does not store again an item that has expired while a server holds it', async (t) => {
  const { ask, tell, ack, item, manager, checkQueue, sent, outcome } = await mockServersWithClock(
    t,
    {},
    'escapement.item.>',
  );
  t.is(await ask({ type: 'check' }), GO);
  await manager.streams.deleteMessage(`escapement-${QUEUES.mock}`, item.seq, false);
  await checkQueue();
  t.is(sent(), 0);
  tell(message({ type: 'done', from: 0, ms: 1, ack }, '1'));
  t.deepEqual(await outcome, [1]);
});

test('a client whose event loop has been blocked does not mistake the silence for a stalled consumer', async (t) => {
  const mock = await mockServersWithClock(t, { ackWait: 1 }, '$JS.API.CONSUMER.DELETE.>');
  const { connection, checkQueue, sent, tell, ack, outcome } = mock;
  // One server holds the item, and another is idle.
  const idle = connection.subscribe('idle');
  connection.publish(`$JS.API.CONSUMER.MSG.NEXT.escapement-${QUEUES.mock}.servers`, '1', { reply: 'idle' });
  await checkQueue();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
  await checkQueue();
  t.is(sent(), 0);
  idle.unsubscribe();
  await connection.flush();
  tell(message({ type: 'done', from: 0, ms: 1, ack }, '1'));
  t.deepEqual(await outcome, [1]);
});

test('a client fails clearly on another version, a refusal or a damaged result', async (t) => {
  for (const [make, code, pattern] of [
    [() => bytes('\x02'), 'ERR_NATS_MESSAGE', /is of version 2/],
    [
      () => message({ type: 'refused', reason: 'No.\x1b' }),
      'ERR_NATS_MESSAGE',
      /refused a message: "No.\\u001b"/,
    ],
    [(ack) => message({ type: 'done', from: 0, ms: 1, ack }, '['), 'ERR_DAMAGED', /damaged/],
    [
      (ack) => message({ type: 'failed', ack }, ['instance', '/a.js', {}]),
      'ERR_ILLEGAL_STATE',
      /no shareable/,
    ],
  ]) {
    const { tell, ack, outcome } = await mockServers(t, {});
    tell(make(ack));
    t.like(await outcome, { code, stage: 0, index: 0 });
    t.regex((await outcome).message, pattern);
  }
});

test("a broker's refusal to store an item fails the pipeline", async (t) => {
  const { broker, manager } = await served();
  await manager.streams.update(`escapement-${QUEUES.gated}`, { max_msg_size: 10 });
  const flow = pipeline([1]).map(task.from('/tasks.js', 'gated'), { on: nats({ servers: broker.url }) });
  const error = await rejection(flow.toArray());
  t.like(error, { code: 'ERR_NATS_BROKER', index: 0 });
  t.regex(error.message, /refused by the NATS broker.*size/);
});

test('a restart of the broker costs an item no retry', async (t) => {
  const { subject, outcome, ack } = await mockServers(t, { retries: 0 });
  const broker = await sharedBroker();
  await broker.restart();
  const { connection } = await broker.admin();
  await inboxOf(connection, `escapement.servers.${QUEUES.mock}`)(); // The client is back.
  const claim = message({ type: 'claim', holder: 'a', alone: false });
  t.is(textOf((await connection.request(subject, claim, { timeout: 60_000 })).data), GO);
  connection.publish(subject, message({ type: 'done', from: 0, ms: 1, ack }, '1'));
  t.deepEqual(await outcome, [1]);
});
