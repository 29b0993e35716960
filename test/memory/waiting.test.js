import { availableParallelism } from 'node:os';
import { RTEventBuffer, TimeoutError } from 'escapement';
import { buffer as layer, memory } from '../../dist/internals.js';
import { blocked, range, start, test } from '../support/harness.js';

import { selectFrom } from '../support/tasks/common.js';
import { leaveAfterWakeUp, lockMutex, waitForGate, waitInSet } from './waiting-tasks.js';

/** A wait set, followed by a word that counts the available items. `give` adds an item and wakes one waiter. */
function makeSet() {
  const words = memory.allocateWords(memory.WaitSetWord.SIZE + 1);
  const set = new memory.WaitSet(words, 0);
  return { words, set, give: () => (Atomics.add(words, memory.WaitSetWord.SIZE, 1), set.wakeOne()) };
}

test("an async waiter whose loop is blocked does not use up a blocked thread's wake-up", async (t) => {
  const { words, set, give } = makeSet();
  let open = false;
  const pending = memory.waitFor(
    { attempt: () => open || memory.PENDING, sets: [set], exclusive: true },
    undefined,
    'test',
  );
  const thread = await blocked(start(waitInSet, words));
  give();
  t.true(thread.join());
  open = true;
  set.wakeOne();
  await pending;
});

test('a select uses up no wake-up, since it may take from another buffer', async (t) => {
  const buffer = new RTEventBuffer();
  const selector = await blocked(start(selectFrom, [buffer]));
  // A second waiter queues behind the select in the same wait set. It waits for a word that only this test sets.
  const { words } = layer.channelOf(buffer).ring.memory;
  const gate = new Int32Array(new SharedArrayBuffer(4));
  const behind = await blocked(start(waitForGate, words, layer.RingWord.ITEMS, gate));
  Atomics.store(gate, 0, 1);
  layer.channelOf(buffer).ring.items.wakeOne();
  t.true(behind.join());
  await selector.terminate();
});

test('the longest waiter is woken first', async (t) => {
  const { words, give } = makeSet();
  const threads = [];
  for (let i = 0; i < 3; i++) threads.push(await blocked(start(waitInSet, words)));
  while (threads.length > 0) {
    await Promise.all(threads.map(blocked)); // A thread's end wakes the others.
    give();
    t.true(threads.shift().join());
  }
});

test('a waiter that leaves with a wake-up passes it on', async (t) => {
  const { words, give } = makeSet();
  const out = new RTEventBuffer();
  const first = await blocked(start(leaveAfterWakeUp, words, out));
  const second = await blocked(start(waitInSet, words));
  give();
  t.true(second.join()); // The first thread is still alive, so its death cannot be what woke the second.
  t.is(out.fetch(), 'left');
  await first.terminate();
});

test('async calls that all succeed at once still let timers run', async (t) => {
  const buffer = new RTEventBuffer();
  let ticked = false;
  setTimeout(() => (ticked = true));
  while (!ticked) {
    await buffer.postAsync(1);
    await buffer.fetchAsync();
  }
  t.true(buffer.isEmpty());
});

test('a long async batch that never has to wait can still be aborted', async (t) => {
  const buffer = new RTEventBuffer(2 ** 21);
  const controller = new AbortController();
  setImmediate(() => controller.abort(new TimeoutError('enough')));
  const posting = buffer.postManyAsync(new Array(2 ** 21).fill({ n: 1 }), { signal: controller.signal });
  t.is((await t.throwsAsync(posting, { message: 'enough' })).posted, buffer.currentSize());
});

test('a timeout beyond the range of setTimeout does not fire at once', async (t) => {
  const buffer = new RTEventBuffer();
  const long = buffer.fetchAsync({ timeout: 2 ** 32 });
  await t.throwsAsync(new RTEventBuffer().fetchAsync({ timeout: 5 }), { instanceOf: TimeoutError });
  buffer.post(1);
  t.is(await long, 1);
});

/**
 * Spins after a long run of short sleeps, on a clock that each attempt advances by 1 ms. Returns the number of
 * attempts.
 */
function spinAfterShortSleeps({ likelyShort, onAttempt }) {
  const spinner = new memory.Spinner(0.05);
  for (let i = 0; i < 200; i++) spinner.slept(0.01);
  let [attempts, readings] = [0, 0];
  const attempt = () => (attempts++, onAttempt?.(), memory.PENDING);
  performance.now = () => attempts + readings++ * 0.001;
  try {
    spinner.spin({ attempt, sets: [], exclusive: false, likelyShort }, 0, Infinity, 0);
  } finally {
    delete performance.now;
  }
  return attempts;
}

const testSpinning = availableParallelism() > 1 ? test : test.skip;

testSpinning(
  'the long spin is for buffers only, so a waiter for a Lock is not slow to lend its priority',
  (t) => {
    t.is(spinAfterShortSleeps({ likelyShort: true }), 7);
    t.is(spinAfterShortSleeps({ likelyShort: false }), 2);
  },
);

testSpinning('a thread above the normal priority makes no long spin', (t) => {
  for (const word of [memory.SlotWord.URGENCY, memory.SlotWord.OS_URGENCY]) {
    const at = memory.slotAt(memory.slotOf(memory.selfId())) + word;
    memory.control[at] = 1;
    const attempts = spinAfterShortSleeps({ likelyShort: true });
    memory.control[at] = 0;
    t.is(attempts, 2);
  }
});

testSpinning('an interrupt ends the long spin', (t) => {
  t.is(spinAfterShortSleeps({ likelyShort: true, onAttempt: () => memory.interrupt(memory.self.status) }), 2);
  t.true(memory.takeInterrupt());
});

test('no spin or pause is endless if a test has stopped the clock', async (t) => {
  const buffer = new RTEventBuffer(256, { topology: 'spsc' });
  const stoppedMs = performance.now();
  let readings = 0;
  performance.now = () => (++readings > 1e6 ? t.fail('The spin keeps reading the clock.') : stoppedMs);
  let fetches;
  try {
    for (const n of range(10)) t.is((buffer.offer(n), buffer.tryFetch()), n);
    // Some of these fetches spin, even if spinning has never succeeded so far.
    fetches = range(64).map(() => {
      const empty = new RTEventBuffer(1);
      const fetch = empty.fetchAsync();
      empty.post(true);
      return fetch;
    });
  } finally {
    delete performance.now;
  }
  t.true((await Promise.all(fetches)).every(Boolean));
});

test('a later unlock of a mutex sends the wake-up that a suspended holder still owes', async (t) => {
  const words = memory.allocateWords(memory.MutexWord.SIZE);
  const mutex = new memory.Mutex(words, 0);
  mutex.lock();
  const waiter = await blocked(start(lockMutex, words));
  memory.releaseLockWord(words, memory.MutexWord.LOCK); // The first half of an unlock.
  mutex.lock();
  mutex.unlock();
  await t.notThrowsAsync(waiter.joinAsync());
});
