import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import * as Comlink from 'comlink';
import { adopt, BufferClosedError, Lock, RelativeTime, RTEventBuffer, TimeoutError } from 'escapement';
import { registerTransferHandler } from 'escapement/interop';
import { ParseError, Point, ScalingBuffer } from '../support/tasks/classes.js';
import { rejection, test } from '../support/harness.js';

const original = new Map(Comlink.transferHandlers);
registerTransferHandler(Comlink.transferHandlers);

const channel = new MessageChannel();
const options = { workerData: channel.port2, transferList: [channel.port2] };
const worker = adopt(new Worker(new URL('comlink-worker.js', import.meta.url), options));
const remote = Comlink.wrap(channel.port1);
test.after.always(() => worker.terminate());

test('runtime objects arrive live, as arguments and results and inside them', async (t) => {
  const buffer = new ScalingBuffer(3);
  await remote.call(buffer, 'post', 5);
  t.is(buffer.fetch(), 15);
  t.is((await remote.make('made there')).nested[0].fetch(), 'made there');

  const lock = new Lock({ name: 'shared' });
  const value = { map: new Map([[lock, new Set([buffer])]]), lock, at: new Date(5), point: new Point(3, 4) };
  value.self = value;
  const back = await remote.echo(value);
  t.is(back.self, back);
  t.deepEqual([back.lock.getName(), back.at, back.point.length()], ['shared', new Date(5), 5]);
  [...back.map.get(back.lock)][0].post(1);
  t.is(buffer.fetch(), 3);
  t.is(
    (await remote.echo(new Map([[1, new Set([new RelativeTime(2)])]])))
      .get(1)
      .values()
      .next()
      .value.toMillis(),
    2,
  );
});

test('errors keep their class and fields, thrown or passed', async (t) => {
  const buffer = new RTEventBuffer();
  buffer.close(new ParseError(2));
  const error = await t.throwsAsync(remote.call(buffer, 'fetch'), {
    instanceOf: BufferClosedError,
    code: 'ERR_BUFFER_CLOSED',
  });
  t.true(error.cause instanceof ParseError);
  t.is(error.cause.line, 2);
  t.true((await remote.echo([new TimeoutError('late')]))[0] instanceof TimeoutError);
  t.deepEqual(await rejection(remote.raise({ plain: 1 })), { plain: 1 });
});

test('a thread without the handler still gets thrown errors, and can send its own', (t) => {
  const thrown = { value: new TimeoutError('late') };
  const [ours, theirs] = [Comlink.transferHandlers.get('throw'), original.get('throw')];
  for (const [from, to] of [
    [ours, theirs],
    [theirs, ours],
  ]) {
    const message = structuredClone(from.serialize(thrown)[0]);
    t.throws(() => to.deserialize(message), { name: 'TimeoutError', message: 'late' });
  }
});

test("comlink's own transfer() and proxy() still work", async (t) => {
  const bytes = new ArrayBuffer(8);
  await remote.echo(Comlink.transfer({ bytes, error: new Error('plain') }, [bytes]));
  t.is(bytes.byteLength, 0);

  const [buffer, { port1, port2 }] = [new RTEventBuffer(), new MessageChannel()];
  t.teardown(() => port1.close());
  buffer.post('by port');
  await remote.relay(Comlink.transfer({ buffer, port: port2 }, [port2]));
  t.deepEqual(await once(port1, 'message'), ['by port']);

  const holder = { buffer, post: (item) => buffer.post(item) };
  await remote.call(Comlink.proxy(holder), 'post', 'by proxy');
  t.is(buffer.fetch(), 'by proxy');
});

test("a user's own handler takes precedence, and plain data is left alone", (t) => {
  const handler = Comlink.transferHandlers.get('escapement');
  const box = { isBox: true, lock: new Lock() };
  t.true(handler.canHandle(box));
  Comlink.transferHandlers.set('box', { canHandle: (value) => value?.isBox === true });
  t.teardown(() => Comlink.transferHandlers.delete('box'));
  t.false(handler.canHandle(box));

  let deep = [];
  for (let i = 0; i < 20_000; i++) deep = [deep];
  for (const plain of [null, 'text', deep, Buffer.alloc(8), new Map([[1, {}]])])
    t.false(handler.canHandle(plain));
});

test('registering twice changes nothing, and a bad argument is refused', (t) => {
  const before = [...Comlink.transferHandlers.values()];
  registerTransferHandler(Comlink.transferHandlers);
  t.true([...Comlink.transferHandlers.values()].every((handler, i) => handler === before[i]));
  for (const wrong of [Comlink, new Map(), undefined])
    t.throws(() => registerTransferHandler(wrong), {
      instanceOf: TypeError,
      message: /transferHandlers that comlink/,
    });
});
