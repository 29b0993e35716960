// The behaviour that users of java.util.concurrent's blocking queues, crossbeam's channels and Go's channels expect,
// where the other tests in this folder do not cover it.
import ava from 'ava';
import { Lock, RealtimeThread, RelativeTime, RTEventBuffer, select, selectAsync, shutdown } from 'escapement';
import { range, rejection } from '../support/helpers.js';
import { nearWrap } from '../support/control/counter-wrap.js';
import { startJobWorker } from '../support/control/job-worker.js';
import { onStep } from '../support/control/atomic-breakpoint.js';

const HOUR = 3_600_000;
const workers = range(3).map(() => startJobWorker());
const [one, two, three] = workers;

const test = ava.serial;

ava.after.always(() => shutdown({ timeout: 0 }));

const FLAVOURS = {
  mpmc: () => ({}),
  spsc: () => ({ topology: 'spsc' }),
  locked: () => ({ lock: new Lock() }),
};

/**
 * Runs `call` once for each of its atomic steps, with `interfere` running at that step as another thread might. Returns
 * the distinct results.
 */
function atEachStep(setUp, call, interfere) {
  const results = [];
  for (let step = 0, reached = true; reached; step++) {
    const state = setUp();
    reached = false;
    const undo = onStep(step, () => ((reached = true), interfere(state)));
    try {
      results.push(call(state));
    } catch (error) {
      results.push(error.name);
    } finally {
      undo();
    }
  }
  return [...new Set(results)].sort();
}

for (const [flavour, options] of Object.entries(FLAVOURS)) {
  const it = (title, body) => test(`${flavour}: ${title}`, body);
  const make = (size, items = []) => {
    const buffer = nearWrap(new RTEventBuffer(size, options()), 2);
    buffer.postMany(items);
    buffer.handOver();
    return buffer;
  };

  it('no post takes null or undefined, and none waits for room before saying so', async (t) => {
    const full = make(1, ['kept']);
    for (const nothing of [null, undefined]) {
      for (const method of ['post', 'tryPost', 'offer'])
        t.throws(() => full[method](nothing, HOUR), { instanceOf: TypeError });
      t.like(
        t.throws(() => full.postMany([nothing]), { instanceOf: TypeError }),
        { posted: 0 },
      );
      t.throws(() => full.postMany(nothing), { instanceOf: TypeError });
      t.like(await rejection(full.postManyAsync([nothing])), { name: 'TypeError', posted: 0 });
    }
    t.deepEqual(full.fetchAll(), ['kept']);
  });

  it('a falsy item is an item to every kind of fetch', async (t) => {
    const falsy = [0, -0, '', false, NaN, 0n];
    const takers = [
      (buffer) => buffer.fetch(),
      (buffer) => buffer.tryFetch(),
      (buffer) => buffer.tryFetch(HOUR),
      (buffer) => buffer.fetchAsync(),
      (buffer) => buffer.fetchMany(1)[0],
      (buffer) => buffer[Symbol.iterator]().next().value,
      (buffer) => select([buffer], 0).item,
    ];
    for (const take of takers) {
      const buffer = make(falsy.length, falsy);
      t.deepEqual(
        falsy.map((item) => buffer.offer(item)),
        falsy.map(() => false),
      );
      for (const item of falsy) t.is(await take(buffer), item);
    }
  });

  it('its size follows each post and fetch, at every capacity', (t) => {
    for (const capacity of [...range(18).slice(1), 63, 64, 65]) {
      const buffer = make(capacity);
      const state = () => [buffer.currentSize(), buffer.isEmpty(), buffer.isFull()];
      const sizes = [...range(capacity).map((n) => n + 1), ...range(capacity).reverse()];
      t.deepEqual(
        sizes.map((_, i) => (i < capacity ? buffer.post(i) : buffer.fetch(), state())),
        sizes.map((size) => [size, size === 0, size === capacity]),
      );
    }
  });

  it('a bounded drain takes the oldest items and no more, and a bound below 1 takes none', (t) => {
    for (const max of [1, 2, 3, 4, 5, Infinity]) {
      const buffer = make(4, range(4));
      for (const bad of [0, -1, -(2 ** 31)])
        t.throws(() => buffer.fetchMany(bad), { instanceOf: RangeError });
      t.deepEqual([buffer.fetchMany(max), buffer.fetchAll()], [range(4).slice(0, max), range(4).slice(max)]);
    }
  });

  it('a timeout of 0 or less makes one attempt, and a huge timeout does not overflow', async (t) => {
    for (const timeout of [0, -0, -1, -Infinity, -Number.MAX_VALUE, new RelativeTime(-5)]) {
      const buffer = make(1);
      const attempts = [buffer.offer(1, timeout), buffer.offer(2, timeout), buffer.tryFetch(timeout)];
      t.deepEqual(
        [...attempts, buffer.tryFetch(timeout), select([buffer], timeout)],
        [true, false, 1, null, null],
      );
    }
    for (const timeout of [2 ** 31, 2 ** 63, Number.MAX_VALUE, new RelativeTime(Number.MAX_SAFE_INTEGER)]) {
      const buffer = make(1);
      const { outcome } = await one.block('call', buffer, 'tryFetch', timeout);
      buffer.post('late');
      t.is(await outcome, 'late');
    }
  });

  /**
   * For each call that waits: the contents that make it wait on a buffer of size 1, and the job that makes the call.
   */
  const WAITS = [
    [[], (buffer) => ['call', buffer, 'fetch']],
    [[], (buffer) => ['call', buffer, 'tryFetch', HOUR]],
    [[], (buffer) => ['call', buffer, 'fetchMany', 5]],
    [[], (buffer) => ['select', [buffer, buffer], HOUR]],
    [['old'], (buffer) => ['call', buffer, 'post', 'new']],
    [['old'], (buffer) => ['call', buffer, 'offer', 'new', HOUR]],
    [['old'], (buffer) => ['call', buffer, 'postMany', ['new']]],
  ];

  it('an interrupt ends each wait, clears the flag and leaves the call to be made again', async (t) => {
    for (const [items, job] of [...WAITS, [[], (buffer) => ['next', buffer]]]) {
      const buffer = make(1, items);
      const first = await one.block(...job(buffer));
      one.thread.interrupt();
      t.deepEqual([await first.outcome, one.thread.isInterrupted()], ['RTInterrupted', false]);
      t.is(buffer.currentSize(), items.length);
      const second = await one.block(...job(buffer));
      if (items.length === 0) buffer.post('new');
      else t.deepEqual([buffer.fetch(), buffer.fetch()], ['old', 'new']);
      t.not(await second.outcome, 'RTInterrupted');
      t.true(buffer.isEmpty());
    }
  });

  it('a close ends each wait as a close, not as a timeout', async (t) => {
    for (const [items, job] of WAITS) {
      const buffer = make(1, items);
      const { outcome } = await one.block(...job(buffer));
      buffer.close();
      t.deepEqual([await outcome, buffer.currentSize()], ['BufferClosedError', items.length]);
    }
  });

  it('an item posted just before a close reaches the thread that was waiting', async (t) => {
    for (const [, job] of WAITS.filter(([items]) => items.length === 0)) {
      const buffer = make(1);
      const { outcome } = await one.block(...job(buffer));
      buffer.post('last');
      buffer.close();
      t.deepEqual([await outcome].flat(), ['last']);
    }
  });

  it('a closed buffer refuses every post, with room or without, and stays drained', async (t) => {
    for (const items of [[], ['left']]) {
      const buffer = make(1, items);
      buffer.close();
      buffer.close();
      const closed = { name: 'BufferClosedError' };
      for (const timeout of [0, HOUR]) t.throws(() => buffer.offer(1, timeout), closed);
      t.throws(() => buffer.postMany([1]), closed);
      await t.throwsAsync(buffer.postAsync(1), closed);
      t.deepEqual([buffer.currentSize(), [...buffer], [...buffer]], [items.length, items, []]);
      for (const timeout of [0, HOUR]) t.throws(() => buffer.tryFetch(timeout), closed);
    }
  });

  it('each way of emptying it lets a blocked post in', async (t) => {
    for (const empty of [(b) => b.flush(), (b) => b.fetchAll(), (b) => b.fetchMany(2), (b) => select([b])]) {
      const buffer = make(1, ['old']);
      const { outcome } = await one.block('call', buffer, 'offer', 'new', HOUR);
      empty(buffer);
      t.deepEqual([await outcome, buffer.fetchAll()], [true, ['new']]);
    }
  });

  it('its size stays within bounds while both ends are busy', async (t) => {
    const buffer = make(3);
    const seen = await Promise.all([
      one.run('watchSize', buffer, 'post', 2000),
      two.run('watchSize', buffer, 'fetch', 2000),
    ]);
    t.deepEqual(
      seen.flat().filter((size) => ![0, 1, 2, 3].includes(size)),
      [],
    );
  });

  it('two ends that keep timing out lose nothing', async (t) => {
    const buffer = make(2);
    const [items] = await Promise.all([
      one.run('fetchWithShortTimeouts', buffer, 1000),
      two.run('postWithShortTimeouts', buffer, 1000),
    ]);
    t.deepEqual(items, range(1000));
  });

  it('a close passes down a chain of threads, behind the last item', async (t) => {
    const buffers = range(4).map(() => make(1));
    const relays = workers.map((each, i) => each.run('relay', buffers[i], buffers[i + 1]));
    const feeding = buffers[0].postManyAsync(range(200)).then(() => buffers[0].close());
    const items = [];
    for await (const item of buffers[3]) items.push(item);
    await Promise.all([feeding, ...relays]);
    t.deepEqual(
      items,
      range(200).map((n) => n + 3),
    );
  });

  it('a consumer that closes it stops the producer, and gets exactly what was accepted', async (t) => {
    const buffer = make(4);
    const posted = one.run('postUntilClosed', buffer);
    const items = range(50).map(() => buffer.fetch());
    buffer.close();
    t.deepEqual([...items, ...buffer], range(await posted));
  });

  it('select is fair to a buffer beside one that is listed several times, and passes over closed ones', (t) => {
    const [often, once, closed] = [make(8, Array(8).fill('often')), make(8, Array(8).fill('once')), make(1)];
    closed.close();
    const items = range(8).map(() => select([closed, often, often, often, once]).item);
    t.is(items.filter((item) => item === 'once').length, 4);
  });

  it('select takes an item that is ready even with no time, but not when it is aborted or interrupted', async (t) => {
    const buffers = [make(1), make(2, [1, 2])];
    t.is(await rejection(selectAsync(buffers, { signal: AbortSignal.abort('stop') })), 'stop');
    RealtimeThread.currentThread().interrupt();
    t.throws(() => select(buffers), { name: 'RTInterrupted' });
    t.deepEqual([select(buffers, 0).item, (await selectAsync(buffers, { timeout: 0 })).item], [1, 2]);
  });

  if (flavour === 'spsc') continue;

  it('a thread that has posted finds an item, and one that has fetched finds room', async (t) => {
    const buffer = make(workers.length);
    t.deepEqual(await Promise.all(workers.map((each) => each.run('postThenFetch', buffer, 3000))), [0, 0, 0]);
  });

  it('one batch, or one drain, releases every thread that it can', async (t) => {
    const buffer = make(3);
    const outcomes = (waits) => Promise.all(waits.map(({ outcome }) => outcome));
    const fetches = await Promise.all(workers.map((each) => each.block('call', buffer, 'fetch')));
    buffer.postMany(range(3));
    t.deepEqual((await outcomes(fetches)).sort(), range(3));
    buffer.postMany(range(3));
    const posts = await Promise.all(workers.map((each, i) => each.block('call', buffer, 'post', i)));
    buffer.flush();
    await outcomes(posts);
    t.deepEqual(buffer.fetchAll().sort(), range(3));
  });

  it('a select that listed a buffer twice and left by another does not strand the next waiter', async (t) => {
    const [twice, other] = [make(1), make(1)];
    const selecting = await one.block('select', [twice, twice, other]);
    const fetching = await two.block('call', twice, 'fetch');
    other.post('other');
    t.is(await selecting.outcome, 'other');
    twice.post('twice');
    t.is(await fetching.outcome, 'twice');
  });

  it('selects in opposite orders and a plain consumer share the items exactly', async (t) => {
    const buffers = [make(1), make(3)];
    const takers = [
      one.run('selectAll', buffers),
      two.run('selectAll', buffers.toReversed()),
      three.run('collect', buffers[0]),
    ];
    for (const n of range(1000)) buffers[n % 2].post(n);
    for (const buffer of buffers) buffer.close();
    t.deepEqual(
      (await Promise.all(takers)).flat().sort((a, b) => a - b),
      range(1000),
    );
  });
}

const holding = (...items) => {
  const buffer = new RTEventBuffer(2, { maxBytes: 64 });
  buffer.postMany(items);
  return buffer;
};

test('a poll never finds a buffer empty and open if its last item went after the close', (t) => {
  const results = atEachStep(
    () => holding('item'),
    (buffer) => buffer.tryFetch(),
    (buffer) => (buffer.close(), buffer.flush()),
  );
  t.deepEqual(results, ['BufferClosedError', 'item']);
});

test('a select does not give up if one buffer or another had an item throughout', (t) => {
  const results = atEachStep(
    () => [holding(), holding('leaving')],
    (buffers) => select(buffers, 0)?.item,
    ([first, second]) => (first.post('coming'), second.flush()),
  );
  t.deepEqual(results, ['coming', 'leaving']);
});

test('a select does not give up if the last item went after all were closed', (t) => {
  const results = atEachStep(
    () => [holding(), holding('leaving')],
    (buffers) => select(buffers, 0)?.item,
    ([first, second]) => (first.close(), second.close(), second.flush()),
  );
  t.deepEqual(results, ['BufferClosedError', 'leaving']);
});
