import { getEventListeners, once } from 'node:events';
import { Readable, Writable } from 'node:stream';
import { buffer as concatenated, text } from 'node:stream/consumers';
import { finished, pipeline } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { BufferClosedError, codecs, dump, Lock, RealtimeThread, RTEventBuffer } from 'escapement';
import { toReadable, toReadableStream, toWritable, toWritableStream } from 'escapement/interop';
import { pointCodec, ScalingBuffer } from '../support/tasks/classes.js';
import { blocked, range, rejection, run, start, test, until } from '../support/harness.js';
import { postRange, script } from '../support/tasks/common.js';

const failure = new RangeError('the reason');

function filled(items, options, Class = RTEventBuffer) {
  const buffer = new Class(Math.max(items.length, 1), options);
  buffer.postMany(items);
  return buffer;
}

/** How many async calls wait for a buffer. */
function waitingCalls() {
  const waits = dump().threads.flatMap((thread) => thread.waits);
  return waits.reduce((sum, wait) => sum + (wait.async ? wait.calls : 0), 0);
}

const isWaiting = () => waitingCalls() > 0;

/**
 * Lets all ready work run: the doorbell takes one turn of the event loop to ring, and a stream takes another to react.
 */
async function settle() {
  const buffer = new RTEventBuffer(1);
  const fetched = buffer.fetchAsync();
  buffer.post(1);
  await fetched;
  await setImmediate();
}

function closeReason(t, buffer) {
  return t.throws(() => buffer.post(0), { instanceOf: BufferClosedError }).cause;
}

async function drain(stream, into = []) {
  for await (const item of stream) into.push(item);
  return into;
}

/** One way to drive either kind of stream. `stop` takes the reason, and `failed` resolves with the stream's error. */
const READERS = {
  Node(buffer, options) {
    const stream = toReadable(buffer, options);
    const failed = finished(stream).catch((error) => error);
    const items = stream[Symbol.asyncIterator]();
    return { stream, failed, next: () => items.next(), stop: (reason) => (stream.destroy(reason), failed) };
  },
  Web(buffer, options) {
    const reader = toReadableStream(buffer, options).getReader();
    const failed = reader.closed.catch((error) => error);
    return { failed, next: () => reader.read(), stop: (reason) => reader.cancel(reason) };
  },
};

const WRITERS = {
  Node(buffer, options) {
    const stream = toWritable(buffer, options);
    const failed = finished(stream).catch((error) => error);
    return {
      failed,
      write: (item) =>
        new Promise((resolve, reject) => stream.write(item, (error) => (error ? reject(error) : resolve()))),
      end: () => finished(stream.end()),
      stop: (reason) => (stream.destroy(reason), failed),
      isFull: () => stream.writableNeedDrain,
    };
  },
  Web(buffer, options) {
    const writer = toWritableStream(buffer, options).getWriter();
    return {
      failed: writer.closed.catch((error) => error),
      write: (item) => writer.write(item),
      end: () => writer.close(),
      stop: (reason) => writer.abort(reason),
      isFull: () => writer.desiredSize <= 0,
    };
  },
};

const KINDS = { plain: () => ({}), SPSC: () => ({ topology: 'spsc' }), locked: () => ({ lock: new Lock() }) };

for (const [kind, read] of Object.entries(READERS)) {
  const all = (reader, into) => drain({ [Symbol.asyncIterator]: () => reader }, into);

  for (const [name, options] of Object.entries(KINDS)) {
    test(`${kind} readable, ${name}: it takes only what is read, and ends at a close`, async (t) => {
      const buffer = filled([0, '', false, 3], options());
      const reader = read(buffer);
      await settle();
      t.is(buffer.currentSize(), 4);
      t.deepEqual([(await reader.next()).value, (await reader.next()).value], [0, '']);
      await settle();
      t.is(buffer.currentSize(), 2);
      const rest = all(reader);
      await until(isWaiting);
      buffer.post(4);
      buffer.close();
      t.deepEqual(await rest, [false, 3, 4]);
    });

    test(`${kind} readable, ${name}: whenever it is stopped, an item is delivered or left`, async (t) => {
      for (let steps = 0; steps < 24; steps++) {
        const [buffer, probing] = [new RTEventBuffer(1, options()), new AbortController()];
        // The probe is woken just before the stream, so the steps after it pass through each moment of the delivery.
        const probe = buffer.awaitNotEmptyAsync({ signal: probing.signal }).catch(() => {});
        const reader = read(buffer, { keepOpen: true });
        const reading = reader.next().catch(() => ({}));
        await until(() => waitingCalls() === 2);
        buffer.post('item');
        if (steps > 0) await Promise.race([probe, reading]);
        for (let i = 1; i < steps; i++) await (i % 8 === 0 ? new Promise(process.nextTick) : null);
        await reader.stop();
        probing.abort();
        const { value } = await reading;
        t.deepEqual(value === undefined ? buffer.fetchAll() : [value, ...buffer.fetchAll()], ['item']);
        t.false(buffer.isClosed() || isWaiting());
      }
    });
  }

  test(`${kind} readable: a close with an error fails it after the last item`, async (t) => {
    const [buffer, items] = [filled([1, 2]), []];
    buffer.close(failure);
    const error = await t.throwsAsync(all(read(buffer), items), { instanceOf: BufferClosedError });
    t.deepEqual([items, error.cause], [[1, 2], failure]);
  });

  test(`${kind} readable: stopping it closes the buffer with an error`, async (t) => {
    const [given, none] = [new RTEventBuffer(), new RTEventBuffer()];
    await read(given).stop(failure);
    await read(none).stop();
    t.deepEqual(closeReason(t, given), failure);
    t.is(closeReason(t, none).code, 'ERR_STREAM_PREMATURE_CLOSE');
  });

  test(`${kind} readable: an item that cannot be read fails it, and the rest stay`, async (t) => {
    const buffer = filled(
      [255, 1].map((x) => ({ x, y: 0 })),
      { codec: pointCodec },
    );
    await t.throwsAsync(read(buffer).next(), { message: 'Undecodable' });
    t.like(buffer.fetch(), { x: 1 });
    await until(() => buffer.isClosed());

    class Empty extends RTEventBuffer {
      doFetch = () => (super.doFetch(), null);
    }
    await t.throwsAsync(read(filled([1], {}, Empty)).next(), {
      message: /gave null, which a stream cannot carry/,
    });
  });

  test(`${kind} readable: it goes through doFetch, and does not block if another consumer gets the item`, async (t) => {
    class Raced extends RTEventBuffer {
      doFetch() {
        if (this.currentSize() === 2) this.flush();
        return -super.doFetch();
      }
    }
    const buffer = filled([1, 2], {}, Raced);
    const items = all(read(buffer));
    await until(() => buffer.isEmpty());
    buffer.post(3);
    buffer.close();
    RealtimeThread.currentThread().interrupt(); // Like any async call, the stream ignores the interrupt flag.
    t.deepEqual(await items, [-3]);
    t.true(RealtimeThread.interrupted());
  });

  test(`${kind} readable: it goes through fetchAsync, and reports an item that came too late`, async (t) => {
    let gate;
    class Slow extends RTEventBuffer {
      async fetchAsync(options) {
        const item = await super.fetchAsync(options);
        await gate;
        return -item;
      }
    }
    const [whole, cut] = [filled([1, 2], {}, Slow), filled([3], {}, Slow)];
    whole.close();
    t.deepEqual(await all(read(whole)), [-1, -2]);

    let open;
    gate = new Promise((resolve) => (open = resolve));
    const printers = process.listeners('warning');
    process.removeAllListeners('warning');
    t.teardown(() => printers.forEach((printer) => process.on('warning', printer)));
    const reader = read(cut);
    reader.next().catch(() => {});
    await until(() => cut.isEmpty());
    await reader.stop();
    open();
    t.like((await once(process, 'warning'))[0], { code: 'ESCAPEMENT_ITEM_UNREAD', item: -3 });
  });

  test(`${kind} readable: an endless supply does not starve the event loop`, async (t) => {
    class Endless extends RTEventBuffer {
      doFetch = () => 1;
    }
    const buffer = filled([1], {}, Endless);
    const signal = AbortSignal.timeout(1);
    const piping =
      kind === 'Node'
        ? finished(toReadable(buffer, { signal }).resume())
        : toReadableStream(buffer, { signal }).pipeTo(new WritableStream());
    t.truthy(await rejection(piping));
  });
}

for (const [kind, write] of Object.entries(WRITERS)) {
  for (const [name, options] of Object.entries(KINDS)) {
    test(`${kind} writable, ${name}: a full buffer holds it back, and its end closes the buffer`, async (t) => {
      const buffer = new RTEventBuffer(2, options());
      const writer = write(buffer, { highWaterMark: 2 });
      const done = [];
      for (const n of range(4)) void writer.write(n).then(() => done.push(n));
      await until(() => isWaiting() && done.length >= 2);
      await settle();
      t.deepEqual([done, writer.isFull()], [[0, 1], true]);
      const [items] = await Promise.all([drain(buffer), writer.end()]);
      t.deepEqual(items, range(4));
    });
  }

  test(`${kind} writable: stopping it cancels its post, and closes the buffer with an error`, async (t) => {
    for (const reason of [failure, undefined]) {
      const buffer = filled(['first']);
      const writer = write(buffer);
      const refused = rejection(writer.write('second'));
      await until(isWaiting);
      await writer.stop(reason);
      t.truthy(await refused);
      t.deepEqual(buffer.fetchAll(), ['first']);
      if (reason) t.deepEqual(closeReason(t, buffer), reason);
      else t.true(closeReason(t, buffer) instanceof Error);
    }
  });

  test(`${kind} writable: a close with an error fails it while it is idle, and a clean one at a write`, async (t) => {
    const [broken, closed, unused] = range(3).map(() => new RTEventBuffer());
    const writers = [broken, closed, unused].map((buffer) => write(buffer));
    await settle();
    broken.close(failure);
    for (const buffer of [closed, unused]) buffer.close();
    t.like(await writers[0].failed, { code: 'ERR_BUFFER_CLOSED', cause: { message: 'the reason' } });
    await t.throwsAsync(writers[1].write(1), { instanceOf: BufferClosedError });
    await t.notThrowsAsync(writers[2].end());

    const late = new RTEventBuffer();
    const writer = write(late);
    late.close(failure);
    await t.throwsAsync(writer.end(), { instanceOf: BufferClosedError });
  });

  test(`${kind} writable: an item that is refused fails it and the buffer`, async (t) => {
    const buffer = new RTEventBuffer(4, { codec: codecs.i32 });
    const writer = write(buffer);
    const error = await t.throwsAsync(writer.write(0.5));
    await writer.failed;
    t.is(closeReason(t, buffer).message, error.message);
  });

  test(`${kind} writable: with keepOpen, several share a buffer`, async (t) => {
    const buffer = new RTEventBuffer();
    const [ended, stopped] = [0, 1].map(() => write(buffer, { keepOpen: true }));
    await Promise.all([ended.write(1), stopped.write(2)]);
    await Promise.all([ended.end(), stopped.stop(failure)]);
    t.deepEqual([buffer.fetchAll(), buffer.isClosed()], [[1, 2], false]);
  });

  test(`${kind} writable: it goes through the overrides of a subclass, once for each item`, async (t) => {
    class Doubling extends RTEventBuffer {
      doPost(item) {
        super.doPost(item);
        super.doPost(item);
      }
    }
    class Negating extends RTEventBuffer {
      postAsync = (item, options) => super.postAsync(-item, options);
      close = () => (this.offer('last'), super.close());
    }
    for (const [buffer, expected] of [
      [new ScalingBuffer(10), [10, 20]],
      [new Doubling(1), [1, 1, 2, 2]],
      [new Doubling(1, new Lock()), [1, 1, 2, 2]],
      [new Negating(), [-1, -2, 'last']],
    ]) {
      const writer = write(buffer);
      const [items] = await Promise.all([drain(buffer), writer.write(1), writer.write(2), writer.end()]);
      t.deepEqual(items, expected);
    }
  });
}

for (const [kind, open] of [
  ...Object.entries(READERS).map(([kind, read]) => [`${kind} readable`, read]),
  ...Object.entries(WRITERS).map(([kind, write]) => [`${kind} writable`, write]),
]) {
  const isReader = kind.endsWith('readable');
  const use = (stream) => (isReader ? stream.next() : stream.write(1));

  test(`${kind}: its signal stops it, before or during a wait, and keeps no listener`, async (t) => {
    for (const early of [true, false]) {
      const [buffer, stop] = [filled(isReader ? [] : [0]), new AbortController()];
      if (early) stop.abort(failure);
      const stream = open(buffer, { signal: stop.signal });
      const refused = rejection(use(stream));
      if (!early) await until(isWaiting).then(() => stop.abort(failure));
      const [error] = await Promise.all([stream.failed, refused]);
      t.is(kind.startsWith('Node') ? error.cause : error, failure);
      t.is(closeReason(t, buffer).message, error.message);
    }
    const [buffer, { signal }] = [new RTEventBuffer(), new AbortController()];
    const stream = open(buffer, { signal });
    await (isReader ? (buffer.close(), stream.next()) : stream.end());
    await until(() => getEventListeners(signal, 'abort').length === 0);
  });

  test(`${kind}: it waits without blocking for a lock that another flow holds`, async (t) => {
    const lock = new Lock();
    const buffer = new RTEventBuffer(2, lock);
    buffer.post(0);
    const stream = open(buffer);
    const whileHeld = async (action) => {
      let release;
      const holding = lock.runAsync(() => new Promise((resolve) => (release = resolve)));
      await until(() => release !== undefined);
      const result = action();
      await settle();
      release();
      await Promise.all([holding, result]);
    };
    await whileHeld(() => use(stream));
    t.is(buffer.currentSize(), isReader ? 0 : 2);
    await whileHeld(() => stream.stop(failure));
    t.deepEqual(closeReason(t, buffer), failure);
  });
}

test('items flow between threads through both kinds of pipe, and a failure wakes both threads', async (t) => {
  const [first, second, third] = range(3).map(() => new RTEventBuffer(8));
  const producer = start(postRange, first, Infinity);
  const consumer = start(script, third, [...range(300).map(() => ['fetch']), ['awaitNotEmpty'], ['fetch']]);
  const seen = [];
  async function* failing(items) {
    for await (const item of items) {
      if (item === 300) {
        await until(() => second.isFull() && first.isFull() && third.isEmpty());
        await Promise.all([blocked(producer), blocked(consumer)]);
        throw failure;
      }
      seen.push(item);
      yield item;
    }
  }
  await Promise.all([
    t.throwsAsync(toReadableStream(first).pipeTo(toWritableStream(second)), {
      instanceOf: BufferClosedError,
    }),
    t.throwsAsync(pipeline(toReadable(second), failing, toWritable(third)), { is: failure }),
  ]);
  t.deepEqual(seen, range(300));
  await t.throwsAsync(producer.joinAsync(), { instanceOf: BufferClosedError });
  await t.throwsAsync(consumer.joinAsync(), { instanceOf: BufferClosedError, message: /the reason/ });
});

test('a Node readable takes nothing while it is paused, or while its destination is full', async (t) => {
  const buffer = new RTEventBuffer();
  const seen = [];
  const stream = toReadable(buffer, { keepOpen: true }).on(
    'data',
    (item) => (seen.push(item), stream.pause()),
  );
  await until(isWaiting);
  stream.pause();
  await until(() => !isWaiting());
  buffer.postMany(range(10));
  await settle();
  t.is(buffer.currentSize(), 10);
  for (const count of [1, 2]) {
    await once(stream.resume(), 'pause');
    await settle();
    t.deepEqual([seen, buffer.currentSize()], [range(count), 10 - count]);
  }
  const stuck = new Writable({ objectMode: true, highWaterMark: 3, write() {} });
  stream.removeAllListeners('data').pipe(stuck);
  await until(() => stuck.writableNeedDrain);
  await settle();
  stream.destroy();
  t.deepEqual(buffer.fetchAll(), [5, 6, 7, 8, 9]);
});

test("a Node readable notifies a 'readable' listener that was added after a read, and waits only while it has one", async (t) => {
  const buffer = new RTEventBuffer();
  const stream = toReadable(buffer);
  t.is(stream.read(), null);
  await settle();
  t.false(isWaiting());
  const listener = () => {};
  stream.on('readable', listener);
  await until(isWaiting);
  stream.off('readable', listener);
  await until(() => !isWaiting());
  buffer.post('item');
  await once(stream, 'readable');
  t.is(buffer.currentSize(), 1);

  // This listener is added in the tick in which the last listener was removed.
  buffer.post('next');
  stream.on('readable', listener);
  await settle();
  t.is(stream.read(), 'item');
  await once(stream.off('readable', listener), 'readable');
  t.deepEqual(await stream.take(1).toArray(), ['next']);
});

test('a Web stream takes no item for a reader that has released its lock', async (t) => {
  const buffer = new RTEventBuffer();
  const stream = toReadableStream(buffer, { keepOpen: true });
  const reader = stream.getReader();
  const released = rejection(reader.read());
  await until(isWaiting);
  reader.releaseLock();
  await released;
  await settle();
  t.false(isWaiting());
  buffer.postMany([1, 2]);
  await settle();
  t.is(buffer.currentSize(), 2);
  for await (const item of stream) if (t.is(item, 1)) break;
  t.deepEqual(buffer.fetchAll(), [2]);
});

test("a Web stream whose buffer's close() throws has one error, and no stray rejection", async (t) => {
  class Unclosable extends RTEventBuffer {
    close() {
      throw new Error('cannot close');
    }
  }
  await t.throwsAsync(toWritableStream(new Unclosable()).close(), { message: 'cannot close' });
  const stream = toReadableStream(new Unclosable(), { signal: AbortSignal.abort(failure) });
  await t.throwsAsync(stream.getReader().read(), { is: failure });
  await settle();
});

test('bytes pass whole, in parts that fit', async (t) => {
  const bytes = Buffer.from(range(50_000).join());
  const [plain, zipped] = [0, 1].map(() => new RTEventBuffer(4, { codec: codecs.bytes, maxBytes: 4096 }));
  const [out] = await Promise.all([
    concatenated(toReadable(zipped).pipe(createGunzip())),
    pipeline(toReadable(plain), createGzip(), toWritable(zipped)),
    pipeline(Readable.from([Buffer.alloc(0), bytes]), toWritable(plain)),
  ]);
  t.true(out.equals(bytes));
});

test('a stream of bytes can be read by size, as text, or as a response', async (t) => {
  const chunks = () => {
    const parts = [[0x61], [], [0xe2, 0x82], [0xac, 0x62], [0x63]].map((part) => Uint8Array.from(part));
    const buffer = filled(parts, { codec: codecs.bytes });
    buffer.close();
    return buffer;
  };
  t.is(await text(toReadable(chunks()).setEncoding('utf8')), 'a€bc');
  t.is(await new Response(toReadableStream(chunks())).text(), 'a€bc');
  t.is((await toReadable(chunks(), { objectMode: true }).toArray()).length, 5);

  const buffer = chunks();
  const stream = toReadable(buffer);
  let head;
  while ((head = stream.read(4)) === null) await once(stream, 'readable');
  await settle();
  t.deepEqual([head.toString(), buffer.currentSize()], ['a€', 1]);
  t.is(await text(stream), 'bc');

  const error = await t.throwsAsync(toReadable(filled([{ n: 1 }]), { objectMode: false }).toArray());
  t.like(error, { code: 'ERR_INVALID_ARG_TYPE', item: { n: 1 } });
});

test('a stream of bytes reads on past items that give it nothing to deliver', async (t) => {
  const streamOf = (parts) => {
    const buffer = filled(parts, { codec: codecs.bytes });
    buffer.close();
    return toReadable(buffer);
  };
  const empty = range(6).map(() => Buffer.alloc(0));
  t.is(await text(streamOf([Buffer.from('a'), ...empty, Buffer.from('b')])), 'ab');
  const single = [...Buffer.from('a😀😀b')].map((byte) => Buffer.of(byte));
  t.is(await text(streamOf(single).setEncoding('utf8')), 'a😀😀b');
});

test('a loop that waits for more bytes than a stream holds does not starve the event loop', async (t) => {
  const buffer = new RTEventBuffer(2, { codec: codecs.bytes });
  const stream = toReadable(buffer);
  buffer.post(Buffer.from('a'));
  await settle();
  void setImmediate().then(() => buffer.post(Buffer.from('b')));
  let head;
  for (let tries = 0; (head = stream.read(2)) === null && tries < 100_000; tries++)
    await once(stream, 'readable');
  t.is(head?.toString(), 'ab');
});

test('streams keep the process alive while they wait, and not while they are idle', async (t) => {
  const { code, stdout, stderr } = await run(process.execPath, ['test/interop/lifetime-program.js']);
  t.deepEqual([code, stdout, stderr], [0, 'Node read\nWeb read\nNode wrote\nWeb wrote\n', '']);
});

test('bad arguments are refused', (t) => {
  const buffer = new RTEventBuffer();
  for (const make of [toReadable, toWritable, toReadableStream, toWritableStream]) {
    t.throws(() => make([]), { instanceOf: TypeError, message: /^to\w+\(\) takes RTEventBuffers/ });
    t.throws(() => make(buffer, { keepopen: true }), { message: /has no option 'keepopen'/ });
    t.throws(() => make(buffer, { keepOpen: 1 }), { message: /keepOpen must be a boolean/ });
    t.throws(() => make(buffer, { signal: {} }), { message: /must be an AbortSignal/ });
  }
  t.throws(() => toReadable(buffer, { highWaterMark: 4 }), { message: /has no option/ });
  t.throws(() => toWritable(buffer, { objectMode: 'no' }), { message: /objectMode must be a boolean/ });
  t.throws(() => toWritableStream(buffer, { highWaterMark: 0 }), { instanceOf: RangeError });
});
