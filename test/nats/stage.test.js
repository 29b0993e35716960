// A stage on two healthy servers behaves as a local one does.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { pipeline, RTEventBuffer, shutdown, task, ThreadDiedError, TimeoutError } from 'escapement';
import { nats } from 'escapement/nats';
import { range, rejection, run, until } from '../support/helpers.js';
import { openGate, scratch, shared, startBroker, TASKS, test } from './harness.js';
import { act, echo, gated, Point, Refusal } from './tasks.js';

const sharedServers = shared(async () => {
  const broker = await startBroker();
  const servers = await Promise.all([broker.serve(), broker.serve()]);
  return { broker, servers, on: nats({ servers: broker.url }) };
});

function* endless(state = {}) {
  try {
    for (state.read = 0; ;) yield state.read++;
  } finally {
    state.closed = true;
  }
}

test('results come in order, with stats, and two concurrent pipelines stay separate and leave nothing in the broker', async (t) => {
  const { broker, on } = await sharedServers();
  const flows = [1000, 2000].map((more) =>
    pipeline(range(200)).map(act, { on, args: ['add', more], name: 'sum' }),
  );
  t.like(flows[0].stats().stages[0], { workers: 0, processed: 0 });
  t.deepEqual(
    await Promise.all(flows.map((flow) => flow.toArray())),
    [1000, 2000].map((more) => range(200).map((n) => n + more)),
  );
  const stats = flows[0].stats();
  t.like(stats, { read: 200, delivered: 200, bottleneck: 'sum' });
  t.like(stats.stages[0], { stage: 'sum', processed: 200, emitted: 200, queued: 0, retried: 0 });
  t.true(stats.stages[0].load > 0 && stats.stages[0].load <= 1);
  t.is(await broker.stored(), 0);
  t.deepEqual(await pipeline([]).map(echo, { on }).toArray(), []);
});

test('remote stages of every kind follow local ones and each other, and errors keep their index', async (t) => {
  const { on } = await sharedServers();
  const flow = (last) =>
    pipeline(range(12))
      .map(act, { workers: 2, args: ['add', 1] })
      .filter(act, { on, args: ['isMultiple', 3] })
      .flatMap(act, { on, args: ['repeat'], capacity: 2 })
      .map(act, last);
  const whole = flow({ workers: 1, args: ['add', 1] });
  t.deepEqual(
    await whole.toArray(),
    [3, 6, 9, 12].flatMap((n) => Array(n).fill(n + 1)),
  );
  t.deepEqual(
    whole.stats().stages.map(({ emitted }) => emitted),
    [12, 4, 30, 30],
  );
  t.like(await rejection(flow({ on, args: ['refuse', 9] }).toArray()), { stage: 3, index: 8 });
});

test('items keep their types and shareable classes, and a filter passes on what it was given', async (t) => {
  const { on } = await sharedServers();
  const point = Object.assign(new Point(), { x: 1n });
  const items = [null, undefined, -0, '\ud800', Buffer.from('ab'), new Map([[point, new Date(5)]])];
  t.deepEqual(await pipeline(items).map(echo, { on }).toArray(), items);
  const bytes = new Uint8Array(1000).fill(7);
  t.deepEqual(
    await pipeline([bytes])
      .filter(act, { on, args: ['spoil'] })
      .toArray(),
    [bytes],
  );
});

test('a task is identified by its export name, whatever the name is and wherever the client has the module', async (t) => {
  const { on } = await sharedServers();
  const elsewhere = task.from('/no/such/folder/other.js', 'a.b *>\r\n/../é');
  t.deepEqual(await pipeline([1, 2]).map(elsewhere, { on, name: '> *' }).toArray(), [-1, -2]);
});

test("a task's error arrives with its class, stack, fields, stage and index, and closes the source", async (t) => {
  const { broker, on } = await sharedServers();
  const source = {};
  const error = await rejection(
    pipeline(endless(source))
      .map(act, { on, args: ['refuse', 7], retries: 5 })
      .toArray(),
  );
  t.true(error instanceof Refusal);
  t.like(error, { message: 'No 7.', code: 'E_NO', stage: 0, index: 7, retry: '[Function: retry]' });
  t.is(error.cause.message, 'Why.');
  t.regex(error.stack, /refuse .*tasks\.js:\d+/);
  t.true(source.closed);
  t.is(await broker.stored(), 0);

  const fails = (item, action, kind = 'map') => {
    const source = pipeline([item]);
    return rejection(source[kind](act, { on, args: [action] }).toArray());
  };
  t.like(await fails('text', 'throwIt'), { cause: 'text', index: 0 });
  t.like(await fails(0, 'makeFunction'), { name: 'TypeError', code: 'ERR_NOT_CARRIABLE', index: 0 });
  t.regex((await fails(0, 'makeFunction', 'flatMap')).message, /must return an array/);
  t.like(await fails(0, 'rejectAside'), { name: 'SyntaxError', message: 'Aside.', index: 0 });
  const long = await fails(2 ** 21, 'throwLong');
  t.like(long, { name: 'TypeError', message: 'x'.repeat(16384) });
  const live = pipeline([1]).map(echo, { on, args: [new RTEventBuffer()] });
  t.like(await rejection(live.toArray()), { code: 'ERR_NOT_CARRIABLE' });
});

test("an item or a result over the broker's limit is a clear error, and a flatMap's results are split to fit", async (t) => {
  const { on } = await sharedServers();
  const item = await rejection(
    pipeline([1, new Uint8Array(2 ** 20)])
      .map(echo, { on })
      .toArray(),
  );
  const result = await rejection(
    pipeline([1, 2 ** 20])
      .map(act, { on, args: ['bytes'] })
      .toArray(),
  );
  for (const error of [item, result]) {
    t.like(error, { name: 'RangeError', code: 'ERR_ITEM_TOO_LARGE', stage: 0, index: 1 });
    t.regex(error.message, /max_payload/);
  }
  const size = 2 ** 20 - 550;
  const chunks = await pipeline([3])
    .flatMap(act, { on, args: ['chunks', size] })
    .toArray();
  t.deepEqual(
    chunks.map((chunk) => [chunk.length, chunk.at(-1)]),
    range(3).map((i) => [size, i]),
  );
});

test('a slow item stops an ordered stage at its capacity, and delays nothing in an unordered stage', async (t) => {
  const { on } = await sharedServers();
  const gate = await openGate(t);
  const source = {};
  const ordered = pipeline(endless(source)).map(gated, { on, args: [gate.port, [0]], capacity: 4 });
  const results = ordered[Symbol.asyncIterator]();
  const first = results.next();
  const slow = await gate.next();
  await until(() => ordered.stats().stages[0].processed === 3 && ordered.stats().stages[0].workers === 2);
  await until(() => ordered.stats().read >= 9);

  // The one free server runs all of these items, even those that the busy server has prefetched.
  const others = await pipeline(range(50))
    .map(gated, { on, args: [gate.port, []] })
    .toArray();
  t.deepEqual(others, range(50));
  t.like(ordered.stats(), { read: 4 + 4 + 1, delivered: 0, stages: [{ processed: 3, queued: 4 }] });
  slow.release();
  t.is((await first).value, 0);
  await results.return();

  const seen = [];
  const unordered = pipeline(range(40)).map(gated, {
    on,
    args: [gate.port, [0]],
    ordered: false,
    retries: 0,
  });
  await unordered.forEach(async (n) => seen.push(n) === 39 && (await gate.next()).release());
  t.deepEqual([seen.at(-1), seen.toSorted((a, b) => a - b)], [0, range(40)]);
});

test('a flatMap is read no faster than it is taken, holds no thread meanwhile, and is closed by a break', async (t) => {
  const { broker, on } = await sharedServers();
  const gate = await openGate(t);
  const flow = pipeline([0, 0, 0]).flatMap(act, { on, args: ['count'], capacity: 8 });
  const one = pipeline([0]).flatMap(act, { on, args: ['count', gate.port], capacity: 8 });
  for await (const n of flow) {
    if (n < 600) continue;
    t.deepEqual(await pipeline([1]).map(echo, { on }).toArray(), [1]);
    t.true(flow.stats().stages[0].emitted <= 601 + 8);
    break;
  }
  const { connection } = await broker.admin();
  const messages = connection.subscribe('escapement.run.*.0');
  await connection.flush();
  const results = one[Symbol.asyncIterator]();
  await results.next();
  // Once the server has sent 'more', the call is paused. The first run's items may send 'more' too, until its 'end'
  // reaches their server.
  const runs = new Set();
  for await (const { subject, data } of messages) {
    if (Buffer.from(data).includes('"type":"part","from":0}')) runs.add(subject);
    if (runs.has(subject) && Buffer.from(data).includes('"type":"more"')) break;
  }
  await results.return();
  (await gate.next()).release();
  t.is(await broker.stored(), 0);
});

test("an abort empties the broker and ends the running task, and spares another run's items", async (t) => {
  const { broker, on } = await sharedServers();
  const gate = await openGate(t);
  const controller = new AbortController();
  const options = { on, args: [gate.port, [0, 1]], capacity: 10 };
  const aborted = rejection(pipeline(endless(), { signal: controller.signal }).map(gated, options).toArray());
  const visits = [await gate.next(), await gate.next()];
  const spared = pipeline(range(10)).map(gated, { on, args: [gate.port, []], retries: 0 });
  const results = spared.toArray();
  await until(() => spared.stats().read === 10 && spared.stats().stages[0].workers > 0);
  controller.abort('Enough.');
  t.is(await aborted, 'Enough.');
  await Promise.all(visits.map(({ ended }) => ended));
  t.deepEqual(await results, range(10));
  t.is(await broker.stored(), 0);
});

test('a timeout ends a busy loop, and a dead thread costs a retry, as they do locally', async (t) => {
  const { on } = await sharedServers();
  const late = await rejection(
    pipeline([5])
      .map(act, { on, args: ['spin', 5], timeout: 50, name: 'x' })
      .toArray(),
  );
  t.true(late instanceof TimeoutError);
  t.like(late, { stage: 'x', index: 0, message: 'Stage x ran for over 50 ms on item 0.' });

  const gate = await openGate(t);
  const flow = (retries) => pipeline(range(3)).map(gated, { on, args: [gate.port, [1]], retries });
  const died = rejection(flow(undefined).toArray());
  (await gate.next()).release('exit');
  t.true((await died) instanceof ThreadDiedError);
  t.is((await died).index, 1);

  const retried = flow(1);
  const results = retried.toArray();
  for (const word of ['exit', 'go']) (await gate.next()).release(word);
  t.deepEqual([await results, retried.stats().stages[0].retried], [range(3), 1]);
});

test('a program that is its own module exits by itself, even with a pipeline left unfinished', async (t) => {
  const { broker } = await sharedServers();
  const file = join(scratch(true), 'app.mjs');
  writeFileSync(
    file,
    `import { isMainThread } from 'node:worker_threads';
    import { pipeline, task } from 'escapement';
    import { nats } from 'escapement/nats';
    export const echo = task(import.meta.url, (item) => item);
    const secret = task(import.meta.url, () => 0);
    if (isMainThread) {
      const on = nats({ servers: '${broker.url}' });
      console.log(await pipeline([1, 2]).map(echo, { on }).toArray());
      await pipeline([1]).map(secret, { on }).toArray().catch((error) => console.log(error.message));
      const act = task.from('${pathToFileURL(TASKS)}', 'act');
      console.log(await pipeline([7]).flatMap(act, { on, args: ['count'] })[Symbol.asyncIterator]().next());
    }`,
  );
  const { code, stdout, stderr } = await run(process.execPath, [file]);
  t.deepEqual([code, stderr], [0, '']);
  t.regex(stdout, /^\[ 1, 2 \]\n.*does not export this one.*\n\{ done: false, value: 7 \}\n$/);
});

test('shutdown() fails a remote stage at once', async (t) => {
  const { on } = await sharedServers();
  const results = pipeline(endless()).map(echo, { on }).forEach(shared(shutdown));
  t.like(await rejection(results), { code: 'ERR_THREAD_DIED', stage: 0 });
});
