import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { pipeline, RTEventBuffer, shutdown, task, ThreadDiedError, TimeoutError } from 'escapement';
import { ParseError } from '../support/tasks/classes.js';
import { range, rejection, start, SWEEP, test, until } from '../support/harness.js';
import {
  announceAndSpin,
  dieAtStep,
  dieHalfWay,
  dieThenRead,
  failAt,
  faulty,
  isEven,
  makeFunction,
  runPipeline,
  slowParts,
  throwIt,
} from './stages.js';
import { identity } from '../support/tasks/common.js';

const counter = (value) => new Int32Array(new SharedArrayBuffer(4)).fill(value);

/** Far longer than a healthy item takes on a busy machine. Only items that never finish reach it. */
const TIMEOUT_MS = 1000;

function endless() {
  const source = (async function* () {
    try {
      for (let n = 0; ; n++) yield n;
    } finally {
      source.closed = true;
    }
  })();
  return source;
}

/** Waits until this thread can post to an SPSC buffer, which shows that the worker that owned the posting end is dead. */
function untilOwnerDead(buffer) {
  return until(() => {
    try {
      return buffer.offer('free');
    } catch {
      return false;
    }
  });
}

test('the caller gets the original error, with its stage and its index in the source', async (t) => {
  const source = endless();
  const flow = pipeline(source)
    .filter(isEven)
    .map(failAt, { name: 'parse', args: [14], retries: 3 });
  const error = await t.throwsAsync(flow.toArray(), { instanceOf: ParseError });
  t.like(error, { stage: 'parse', index: 14, line: 14 });
  t.regex(error.stack, /stages\.js/);
  t.is(flow.stats().stages[1].retried, 0);
  await until(() => source.closed);
});

test('errors from the source, the codec, module loading and callbacks reach the caller', async (t) => {
  const one = { workers: 1 };
  const failure = (flow) => rejection(flow.toArray());
  function* broken() {
    yield 1;
    throw new URIError('source broke');
  }
  t.like(await failure(pipeline(broken()).map(identity, one)), {
    name: 'URIError',
    stage: 'source',
    index: 1,
  });
  t.like(await failure(pipeline([1, () => {}]).map(identity, one)), {
    name: 'TypeError',
    stage: 'source',
    index: 1,
  });
  t.like(await failure(pipeline(['x'.repeat(99)], { maxBytes: 50 })), { code: 'ERR_ITEM_TOO_LARGE' });
  t.like(await failure(pipeline([1]).map(makeFunction, one)), {
    code: 'ERR_NOT_CARRIABLE',
    stage: 0,
    index: 0,
  });
  t.like(await failure(pipeline(['text']).map(throwIt, one)), { message: 'text', cause: 'text', stage: 0 });
  t.regex((await failure(pipeline(['text']).flatMap(identity, one))).message, /must return an array/);
  t.like(await failure(pipeline([1]).map(identity, { args: [() => {}] })), { code: 'ERR_NOT_CARRIABLE' });
  const missing = task.from(new URL('missing.js', import.meta.url));
  t.like(await failure(pipeline([]).map(missing, { retries: 2 })), {
    code: 'ERR_MODULE_NOT_FOUND',
    stage: 0,
  });
  const exits = task.from(new URL('../modules/fixtures/exits.js', import.meta.url));
  t.like(await failure(pipeline([1]).map(exits, { ...one, retries: 1 })), { code: 'ERR_THREAD_DIED' });
  t.is(
    await failure(pipeline([1], { onProgress: () => Reflect.get(null, 1) })).then((error) => error.name),
    'TypeError',
  );
  t.is(await rejection(pipeline(endless()).forEach(() => Promise.reject('mine'))), 'mine');
});

test('break closes the source', async (t) => {
  let closed = false;
  const source = {
    [Symbol.iterator]: () => ({ next: () => ({ value: 1 }), return: () => ((closed = true), {}) }),
  };
  for await (const n of pipeline(source).map(identity)) if (n === 1) break;
  t.true(closed);
});

test('an abort stops a busy stage, and closes a source that is waiting', async (t) => {
  let cancelled = false;
  const web = new ReadableStream({
    start: (stream) => stream.enqueue(1),
    cancel: () => void (cancelled = true),
  });
  const [stream, buffer] = [new PassThrough(), new RTEventBuffer()];
  stream.write('x');
  buffer.post(1);
  for (const source of [web, stream, buffer]) {
    const controller = new AbortController();
    const out = new RTEventBuffer(4, { topology: 'spsc' });
    const results = pipeline(source, { signal: controller.signal })
      .map(announceAndSpin, { workers: 1, args: [out] })
      .toArray();
    await out.fetchAsync();
    controller.abort('stop');
    t.is(await rejection(results), 'stop');
    await untilOwnerDead(out);
  }
  t.deepEqual([cancelled, stream.destroyed, buffer.isClosed()], [true, true, true]);
  t.is(
    await rejection(
      pipeline([1], { signal: AbortSignal.abort('early') })
        .map(identity)
        .toArray(),
    ),
    'early',
  );
});

test('a source that aborts its own pipeline is closed', async (t) => {
  const controller = new AbortController();
  let closed = false;
  function* source() {
    try {
      yield controller.abort('enough');
    } finally {
      closed = true;
    }
  }
  t.is(await rejection(pipeline(source(), { signal: controller.signal }).toArray()), 'enough');
  t.true(closed);
});

for (const [fault, type] of [
  ['exit', ThreadDiedError],
  ['spin', TimeoutError],
  ['hang', TimeoutError],
]) {
  const flow = (times, retries) =>
    pipeline(range(50)).map(faulty, {
      workers: 2,
      timeout: TIMEOUT_MS,
      retries,
      args: [fault, counter(times)],
    });

  test(`${fault}: the item is run again on a fresh worker`, async (t) => {
    const withRetries = flow(2, 2);
    t.deepEqual(await withRetries.toArray(), range(50));
    t.is(withRetries.stats().stages[0].retried, 2);
  });

  test(`${fault}: out of retries, the pipeline fails and names the item`, async (t) => {
    for (const retries of [0, 1]) {
      t.like(await t.throwsAsync(flow(retries + 1, retries).toArray(), { instanceOf: type }), {
        stage: 0,
        index: 5,
      });
    }
  });
}

(process.platform === 'win32' ? test.skip : test)(
  'a timeout does not wait for a worker that is stuck in native code',
  async (t) => {
    const folder = mkdtempSync(join(tmpdir(), 'escapement-'));
    const fifo = join(folder, 'fifo');
    execFileSync('mkfifo', [fifo]);
    const options = { workers: 1, timeout: TIMEOUT_MS, retries: 1, args: ['native', counter(1), fifo] };
    t.deepEqual(await pipeline(range(9)).map(faulty, options).toArray(), range(9));
    await (await open(fifo, 'w')).close();
    rmSync(folder, { recursive: true });
  },
);

test('time spent waiting for a slow consumer does not count against the timeout', async (t) => {
  const flow = pipeline([0]).flatMap(slowParts, { workers: 1, capacity: 1, timeout: TIMEOUT_MS });
  const pause = () => new Promise((resolve) => setTimeout(resolve, 1.5 * TIMEOUT_MS));
  t.is(await flow.reduce(async (sum, n) => (n === 1 && (await pause()), sum + n), 0), 10);
});

test('a replacement worker gets the arguments as they were at the start', async (t) => {
  const settings = { value: 'first' };
  const results = pipeline([0])
    .map(dieThenRead, { workers: 1, retries: 1, args: [settings, counter(1)] })
    .toArray();
  settings.value = 'changed';
  t.deepEqual(await results, ['first']);
});

test('break does not throw the error of an item that was never asked for', async (t) => {
  const source = new RTEventBuffer();
  source.post(0);
  for await (const n of pipeline(source).map(failAt, { workers: 1, args: [1] })) {
    source.post(1);
    await until(() => source.isClosed()); // The failure has stopped the run.
    t.is(n, 0);
    break;
  }
});

test('a retried flatMap does not repeat what it had already sent', async (t) => {
  const flow = pipeline(range(3)).flatMap(dieHalfWay, { workers: 2, retries: 2, args: [counter(2)] });
  t.deepEqual(await flow.toArray(), ['0a', '0b', '1a', '1b', '2a', '2b']);
});

test('a worker that dies at any step of posting a result and taking the next input loses and duplicates nothing', async (t) => {
  for (let step = SWEEP.first; step < 48; step += SWEEP.stride) {
    const flow = pipeline(range(6)).map(dieAtStep, { workers: 1, retries: 1, args: [step, counter(1)] });
    t.deepEqual([await flow.toArray(), flow.stats().stages[0].retried], [range(6), 1], `step ${step}`);
  }
});

test('workers end with the thread that runs their pipeline', async (t) => {
  const out = new RTEventBuffer(4, { topology: 'spsc' });
  const caller = start(runPipeline, out);
  t.is(out.fetch(), 'started');
  await caller.terminate();
  await untilOwnerDead(out);
});

test('shutdown fails a running pipeline at once', async (t) => {
  const results = rejection(
    pipeline(endless())
      .map(identity, { retries: 1000 })
      .forEach(() => {}),
  );
  await shutdown({ timeout: Infinity });
  t.true((await results) instanceof ThreadDiedError);
});
