// Servers, brokers and clients that die or are told to stop.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline, task, ThreadDiedError } from 'escapement';
import { nats } from 'escapement/nats';
import { range, rejection, until } from '../support/helpers.js';
import { launch, openGate, scratch, shared, startBroker, takeClock, TASKS, test } from './harness.js';

const [act, gated] = ['act', 'gated'].map((name) => task.from(TASKS, name));
const sharedBroker = shared(startBroker);

/**
 * Starts servers in the test's own namespace. A test's assertions must hold even if a busy machine makes a server miss
 * its heartbeats.
 */
async function startServers(t, count, flags = ['--ack-wait=0.4'], broker = undefined) {
  broker ??= await sharedBroker();
  const servers = [];
  const serve = async () => {
    const server = await broker.serve([`--namespace=${t.title}`, ...flags]);
    servers.push(server);
    t.teardown(() => server.kill());
    return server;
  };
  await Promise.all(range(count).map(serve));
  const options = { servers: broker.url, namespace: t.title };
  const serverOf = ({ pid }) => servers.find((server) => server.pid === pid);
  return { broker, servers, serve, serverOf, options, on: nats(options), gate: await openGate(t) };
}

async function releaseAll(gate) {
  for (;;) (await gate.next()).release();
}

test('when one of two servers is killed, every result arrives once and in order, even from a flatMap', async (t) => {
  const { broker, on, gate, serverOf, serve } = await startServers(t, 2);
  const flow = pipeline(range(100)).map(gated, { on, args: [gate.port, [50]] });
  const results = flow.toArray();
  await serverOf(await gate.next()).kill();
  void releaseAll(gate);
  t.deepEqual(await results, range(100));
  t.true(flow.stats().stages[0].retried > 0);
  t.is(await broker.stored(), 0);

  // The later items pause in the other server, and must not keep the first item from running there.
  await serve();
  const [seen, halfWay] = [[], await openGate(t)];
  const parts = pipeline(range(3)).flatMap(act, { on, args: ['halves', halfWay.port, 600] });
  const done = parts.forEach((n) => seen.push(n));
  const visit = await halfWay.next();
  await until(() => seen.length === 300);
  await serverOf(visit).kill();
  void releaseAll(halfWay);
  await done;
  t.deepEqual(seen, range(1800));
});

test('when the broker restarts, with its store or without, every result arrives once and in order', async (t) => {
  const { broker, on, gate, servers } = await startServers(t, 2, undefined, await startBroker());
  const flow = pipeline(range(150)).map(gated, { on, args: [gate.port, [20, 100]], capacity: 40 });
  const results = flow.toArray();
  for (const item of [20, 100]) {
    let visit;
    while ((visit = await gate.next()).item !== item) visit.release();
    await broker.kill();
    visit.release(); // Its answer has nowhere to go.
    await visit.ended;
    await broker.restart({ wiped: item === 100 });
  }
  void releaseAll(gate);
  t.deepEqual(await results, range(150));
  t.is(await broker.stored(), 0);
  await servers[0].says(/Lost the NATS broker.*Connected again/s);
  await broker.kill();
  t.is(await servers[0].kill('SIGTERM'), 0);
});

test('a broker that comes back with a lower limit fails a large result, and not its server', async (t) => {
  const config = join(scratch(), 'broker.conf');
  writeFileSync(config, 'max_payload: 1MB');
  const flags = ['--ack-wait=0.4', '--workers=2'];
  const { broker, on, gate, servers } = await startServers(
    t,
    1,
    flags,
    await startBroker(['-js', '-c', config]),
  );
  const options = { on, args: ['lateChunk', gate.port] };
  const failures = ['map', 'flatMap'].map((kind) =>
    rejection(pipeline([100_000])[kind](act, options).toArray()),
  );
  const visits = [await gate.next(), await gate.next()];
  writeFileSync(config, 'max_payload: 10KB');
  await broker.restart();
  await servers[0].says(/Connected again/);
  for (const visit of visits) visit.release();
  void releaseAll(gate);
  for (const failure of failures) t.like(await failure, { code: 'ERR_ITEM_TOO_LARGE', index: 0 });
  t.is(await servers[0].kill('SIGTERM'), 0);
});

test('a consumer that has stopped delivering is replaced', async (t) => {
  const { broker, on, gate } = await startServers(t, 1, ['--ack-wait=0.2']);
  const results = pipeline(range(3))
    .map(gated, { on, args: [gate.port, [0]] })
    .toArray();
  const visit = await gate.next();
  await broker.holds(3);
  // On nats-server 2.9, this leaves the consumer past the other two items.
  const { manager } = await broker.admin();
  const { config, state } = (await manager.streams.list().next()).find(({ state }) => state.messages > 0);
  const { subject } = await manager.streams.getMessage(config.name, { seq: state.first_seq });
  await manager.streams.purge(config.name, { filter: subject });
  visit.release();
  void releaseAll(gate);
  t.deepEqual(await results, range(3));
});

test('a long task is not redelivered while its server lives', async (t) => {
  const { broker, on, gate, servers } = await startServers(t, 1, ['--ack-wait=0.4', '--workers=2']);
  const { connection } = await broker.admin();
  const heartbeats = connection.subscribe('$JS.ACK.>');
  await connection.flush();
  const results = pipeline([0])
    .map(gated, { on, args: [gate.port, [0]], retries: 0 })
    .toArray();
  const visit = await gate.next();
  // Each delivery has its own subject, and ten heartbeats last longer than two ack waits. A stalled server looks dead
  // to the
  // broker, and gets the item again through its free worker's pull, so a stall only starts a new count.
  const counts = new Map();
  for await (const { subject } of heartbeats) {
    counts.set(subject, (counts.get(subject) ?? 0) + 1);
    if (counts.get(subject) === 10) break;
  }
  visit.release();
  t.deepEqual([await results, gate.visits.length], [[0], 1]);
  t.notRegex(servers[0].output, /escapement serve:/);
});

test('an item that kills every server that runs it fails the pipeline after its retries', async (t) => {
  const { broker, on, serve, servers } = await startServers(t, 1);
  const tick = await takeClock(t, broker, 500);
  const flow = pipeline(range(30)).map(act, { on, args: ['poison', 20], retries: 1 });
  const failure = rejection(flow.toArray());
  t.is(await servers[0].ended, 'SIGKILL');
  t.is(await (await serve()).ended, 'SIGKILL');
  // No server is left to tell the client. The client is gone before the last tick settles.
  for (let ticks = 0; ticks < 4; ticks++) await tick();
  tick().catch(() => {});
  const error = await failure;
  t.true(error instanceof ThreadDiedError);
  t.like(error, { stage: 0, index: 20 });
  t.is(await broker.stored(), 0);
});

test("a crashed client's task is ended, and its remaining items expire even with no server", async (t) => {
  const { broker, gate, servers, options } = await startServers(t, 1, ['--ack-wait=0.1', '--max-age=1']);
  const program = `import { pipeline, task } from 'escapement';
    import { nats } from 'escapement/nats';
    const options = { on: nats(${JSON.stringify(options)}), args: [${gate.port}, [0, 1, 2, 3, 4]] };
    await pipeline([0, 1, 2, 3, 4]).map(task.from(${JSON.stringify(TASKS)}, 'gated'), options).toArray();`;
  const crash = async () => {
    const client = launch(process.execPath, ['--input-type=module', '-e', program]);
    const visit = await gate.next();
    await client.kill();
    return visit;
  };
  await (
    await crash()
  ).ended;
  await broker.holds(0);
  t.is(gate.visits.length, 1);

  await crash();
  await servers[0].kill();
  await broker.holds(0);
});

test('on SIGTERM a server finishes what it holds and takes no more, and a second signal gives it back', async (t) => {
  const { on, gate, servers, serve } = await startServers(t, 1, []);
  const flow = pipeline(range(3)).map(gated, { on, args: [gate.port, range(3)], retries: 0 });
  const results = flow.toArray();
  const first = await gate.next();
  const drained = servers[0].kill('SIGTERM');
  await servers[0].says(/SIGTERM: finishing 1 item\./);
  first.release();
  t.is(await drained, 0);
  await until(() => flow.stats().delivered === 1);
  t.is(gate.visits.length, 1);

  const second = await serve();
  await gate.next();
  void second.kill('SIGINT');
  await second.says(/SIGINT: finishing/);
  t.is(await second.kill('SIGINT'), 'SIGINT');

  void releaseAll(gate);
  await serve();
  t.deepEqual([await results, flow.stats().stages[0].retried], [range(3), 0]);
  t.deepEqual(gate.visits.map(({ item }) => item).sort(), [0, 1, 1, 2]);
});

test("a draining server waits for its workers' clean-ups, reports their errors, and leaves them at a second signal", async (t) => {
  const { on, gate, serve } = await startServers(t, 0, []);
  const drain = async () => {
    const server = await serve();
    await pipeline([0])
      .map(act, { on, args: ['cleanUpAtGate', gate.port] })
      .toArray();
    void server.kill('SIGTERM');
    return [server, await Promise.race([gate.next(), server.ended])];
  };
  for (const [word, code] of Object.entries({ go: 0, fail: 1 })) {
    const [server, visit] = await drain();
    visit.release(word);
    t.is(await server.ended, code);
    t.is(server.output.includes('The clean-up failed.'), word === 'fail');
  }
  const [server] = await drain();
  t.is(await server.kill('SIGTERM'), 'SIGTERM');
});

test('a thread that dies between items is reported, and costs the next item no retry', async (t) => {
  const { on, gate, servers } = await startServers(t, 1, []);
  const run = (...args) => pipeline([1]).map(act, { on, args, retries: 0 }).toArray();
  await run('stayAtGate', gate.port);
  (await gate.next()).release('exit');
  await servers[0].says(/failed between calls.*exited with code 3/s);
  t.deepEqual(await run('add', 1), [2]);
});
