// A thread (the victim) is suspended at each atomic step of a call, one step a round, and then resumed or terminated.
import { RTEventBuffer } from 'escapement';
import { buffer as layer } from '../../dist/internals.js';
import { blocked, range, start, SWEEP, test } from '../support/harness.js';
import { nearWrap } from '../support/control/counter-wrap.js';
import { callElsewhere } from './reusable-threads.js';
import { call, trapped } from '../support/tasks/common.js';
import { caught, makeTrap, release } from '../support/control/atomic-breakpoint.js';

const SIZES = { small: 1, large: 33_000 };
const ENDINGS = {
  resumed: (victim, trap) => (release(trap), victim.joinAsync()),
  terminated: (victim) => victim.terminate(),
};

/** Runs `round` with a trap at step 0, 1, 2… until the call finishes without reaching its trap. */
async function atEveryStep(t, round, ending = 'resumed') {
  const { first, stride } = ending === 'resumed' ? { first: 0, stride: 1 } : SWEEP;
  let step = first;
  while (await round(makeTrap(step, { atLoads: ending === 'resumed' }))) step += stride;
  t.true(step > 1, 'The trap never caught the call.');
}

/** Makes a suspended victim leave its call, with a result or with an interrupt. */
function interruptAndResume(victim, trap) {
  victim.interrupt();
  release(trap);
  return victim.joinAsync().catch((error) => {
    if (error.code !== 'ERR_INTERRUPTED') throw error;
  });
}

/**
 * Checks that the buffer still has its full capacity in items and bytes, and that no dead thread still claims a cell or
 * page.
 */
function checkCapacity(t, buffer, item) {
  const items = range(buffer.getMaxSize()).map((i) => item(String(i)));
  for (let lap = 0; lap < 100; lap++) {
    t.true(items.every((next) => buffer.offer(next)));
    t.true(buffer.isFull());
    t.true(buffer.fetchAll().every((got, i) => got === items[i]));
  }
  const { layout, memory } = layer.channelOf(buffer).ring;
  const leases = memory.words.subarray(layout.cellLeasesAt, layout.pageLinksAt);
  t.true(leases.every((lease) => lease === 0 || (lease & 1) === 1));
}

for (const [size, bytes] of Object.entries(SIZES)) {
  const item = (letter) => letter.repeat(bytes);
  const letters = (items) => items.map((got) => (got === item(got[0]) ? got[0] : 'torn')).join('');
  const make = (capacity, topology) =>
    nearWrap(new RTEventBuffer(capacity, { topology, maxBytes: capacity * bytes }), 2);

  for (const [ending, end] of Object.entries(ENDINGS)) {
    test(`MPMC, ${size}: a suspended producer holds up nobody, and is then ${ending}`, (t) =>
      atEveryStep(
        t,
        async (trap) => {
          const buffer = make(1, 'mpmc');
          const victim = await callElsewhere(trap, buffer, 'tryPost', item('v'));
          if (!(await caught(trap))) return false;
          const before = letters(buffer.fetchAll());
          for (let i = 0; i < 150; i++) t.true(buffer.offer(item('m')) && buffer.tryFetch() === item('m'));
          await end(victim, trap);
          t.regex(before + letters(buffer.fetchAll()), ending === 'resumed' ? /^v$/ : /^v?$/);
          checkCapacity(t, buffer, item);
          return true;
        },
        ending,
      ));

    test(`MPMC, ${size}: a suspended consumer holds up nobody, and is then ${ending}`, (t) =>
      atEveryStep(
        t,
        async (trap) => {
          const buffer = make(2, 'mpmc');
          buffer.postMany([item('a'), item('b')]);
          const victim = await callElsewhere(trap, buffer, 'tryFetch');
          if (!(await caught(trap))) return false;
          const mine = letters(buffer.fetchAll());
          for (let i = 0; i < 150; i++) t.true(buffer.offer(item('m')) && buffer.tryFetch() === item('m'));
          const theirs = await end(victim, trap);
          t.regex(letters(theirs ? [theirs] : []) + mine, ending === 'resumed' ? /^ab$/ : /^a?b$/);
          checkCapacity(t, buffer, item);
          return true;
        },
        ending,
      ));
  }

  for (const topology of ['mpmc', 'spsc']) {
    test(`${topology}, ${size}: a dead producer's item is whole or absent, and nothing overwrites it`, (t) =>
      atEveryStep(
        t,
        async (trap) => {
          const buffer = make(8, topology);
          buffer.post(item('a'));
          buffer.handOver();
          const victim = await callElsewhere(trap, buffer, 'post', item('v'));
          if (!(await caught(trap))) return false;
          await victim.terminate();
          buffer.postMany([...'bcdefg'].map(item));
          t.regex(letters(buffer.fetchAll()), /^av?bcdefg$/);
          checkCapacity(t, buffer, item);
          return true;
        },
        'terminated',
      ));
  }

  test(`SPSC, ${size}: the next consumer goes on where a dead one stopped`, (t) =>
    atEveryStep(
      t,
      async (trap) => {
        const buffer = make(2, 'spsc');
        buffer.postMany([item('a'), item('b')]);
        const victim = await callElsewhere(trap, buffer, 'fetch');
        if (!(await caught(trap))) return false;
        await victim.terminate();
        t.regex(letters(buffer.fetchAll()), /^a?b$/);
        checkCapacity(t, buffer, item);
        return true;
      },
      'terminated',
    ));
}

for (const topology of ['mpmc', 'spsc']) {
  test(`${topology}: a post that races a close is either fetched or refused`, (t) =>
    atEveryStep(t, async (trap) => {
      const buffer = new RTEventBuffer(1, { topology });
      const victim = await callElsewhere(trap, buffer, 'offer', 'x'.repeat(500));
      if (!(await caught(trap))) return false;
      buffer.close();
      const fetched = [...buffer].length;
      release(trap);
      t.is(await victim.joinAsync().catch((error) => error.code), fetched === 1 || 'ERR_BUFFER_CLOSED');
      t.true(buffer.isEmpty());
      return true;
    }));
}

// The victim's timeout expires as soon as it starts, so these steps cover a whole wait: announcing, parking and waking.
test('a suspended waiter keeps no item from another', (t) =>
  atEveryStep(t, async (trap) => {
    const buffer = new RTEventBuffer(4);
    const victim = await callElsewhere(trap, buffer, 'tryFetch', 1e-6);
    if (!(await caught(trap))) return false;
    const other = await blocked(await callElsewhere(null, buffer, 'fetch'));
    buffer.post('x');
    t.is(await other.joinAsync(), 'x');
    await interruptAndResume(victim, trap);
    return true;
  }));

for (const event of ['timeout', 'interrupt']) {
  test(`an item that races a waiter's ${event} is taken once or left`, (t) =>
    atEveryStep(t, async (trap) => {
      const buffer = new RTEventBuffer(4);
      const victim = await callElsewhere(trap, buffer, 'tryFetch', 1e-6);
      if (!(await caught(trap))) return false;
      buffer.post('x');
      if (event === 'interrupt') victim.interrupt();
      release(trap);
      const taken = await victim.joinAsync().catch((error) => (t.is(error.code, 'ERR_INTERRUPTED'), null));
      t.deepEqual([taken ?? [], buffer.fetchAll()].flat(), ['x']);
      return true;
    }));
}

// In each case the victim may be suspended just before it wakes the sleeper. Only the test's thread can then wake it.
const OWED = {
  post: {
    victim: ['post', 'v'],
    sleeper: ['fetch'],
    helpers: { post: (b) => b.post('m'), awaitNotFull: (b) => b.awaitNotFull() && b.post('m') },
  },
  fetch: {
    victim: ['fetch'],
    sleeper: ['post', 'b'],
    helpers: { fetch: (b) => b.fetch(), awaitNotEmpty: (b) => b.awaitNotEmpty() && b.flush() },
  },
};

for (const [operation, { victim: victimCall, sleeper: sleeperCall, helpers }] of Object.entries(OWED)) {
  for (const [name, help] of Object.entries(helpers)) {
    test(`${name} makes up for the wake-up that a suspended ${operation} owes`, (t) =>
      atEveryStep(t, async (trap) => {
        const buffer = new RTEventBuffer(1);
        if (operation === 'fetch') buffer.post('a');
        const sleeper = await blocked(await callElsewhere(null, buffer, ...sleeperCall));
        const head = () => layer.channelOf(buffer).ring.head();
        const victim = await callElsewhere(trap, buffer, ...victimCall);
        if (!(await caught(trap))) return false;
        const tookEffect = head() > 0 || buffer.isFull() === (operation === 'post');
        help(buffer);
        t.is(typeof (await sleeper.joinAsync()), operation === 'post' ? 'string' : 'object');
        await interruptAndResume(victim, trap);
        // The await calls need only the first step that leaves a wake-up owed.
        return name === operation || !tookEffect;
      }));
  }
}

test('a dead producer does not strand the rest of its page', async (t) => {
  const buffer = new RTEventBuffer(1000);
  buffer.post('x'.repeat(200));
  await atEveryStep(
    t,
    async (trap) => {
      const victim = await callElsewhere(trap, buffer, 'post', 'x'.repeat(200));
      if (!(await caught(trap))) return false;
      await victim.terminate();
      return true;
    },
    'terminated',
  );
  t.is(layer.channelOf(buffer).ring.memory.overflow.byteLength, 32768);
});

test('producers that find every page claimed wait, and go on when the claims end', async (t) => {
  const maxBytes = 2 ** 24;
  const buffer = new RTEventBuffer(4, { maxBytes });
  const item = Buffer.alloc(maxBytes, 7);
  // Posts are stopped part-way through claiming, until too few pages are left for another.
  const { layout, memory } = layer.channelOf(buffer).ring;
  const claimed = () =>
    memory.words
      .subarray(layout.pageLeasesAt, layout.pageLinksAt)
      .filter((lease) => lease > 0 && lease % 2 === 0).length;
  const holders = [];
  while (claimed() <= layout.pages - maxBytes / 32768) {
    const trap = makeTrap(1500);
    holders.push(start(trapped, trap, buffer, 'post', item));
    t.true(await caught(trap));
  }
  const waiter = await blocked(start(call, buffer, 'post', item));
  t.true(buffer.offer('small') && buffer.fetch() === 'small');
  await Promise.all(holders.map((holder) => holder.terminate()));
  waiter.join();
  t.true(buffer.fetch().equals(item));
});
