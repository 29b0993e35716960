import ava from 'ava';
import { codecs, shutdown } from 'escapement';
import stress from '../../../dist/internals-stress.js';
import { FaultyBuffer } from './faulty-buffer.js';
import { range } from '../../support/helpers.js';

const { FAULTS, planRound, Harness, VIOLATIONS } = stress;
const harness = new Harness();

const test = ava.serial;

ava.after.always(() => shutdown({ timeout: 0 }));

const violationsOf = (tally) =>
  Object.fromEntries(VIOLATIONS.filter((name) => tally[name] !== 0).map((name) => [name, tally[name]]));

const participant = { posts: ['post'], fetches: ['fetch'], batch: 1, holdsLock: false };
const link = {
  from: [0],
  to: [1],
  item: 'struct',
  maxContentBytes: 1,
  maxSize: 4,
  lock: null,
  closesEarly: false,
};
const PAIR = {
  seed: 1,
  participants: [participant, participant],
  links: [link],
  faults: [],
  injectingMs: 0,
  faultFreeMs: 20,
};

function runWithFlaw(flaw, stuckTimeoutMs) {
  const codec = codecs.struct({ id: 'u32', wide: 'f64', last: 'u32' });
  return harness.runRound(PAIR, [new FaultyBuffer(flaw, { codec })], stuckTimeoutMs);
}

for (const [flaw, expected] of Object.entries({
  none: {},
  drop: { lost: 1 },
  repeat: { duplicated: 1 },
  swap: { reordered: 1 },
  tear: { torn: 1 },
})) {
  test(`a buffer with the flaw "${flaw}" is found to have ${Object.keys(expected)[0] ?? 'no'} items`, async (t) => {
    t.deepEqual(violationsOf((await runWithFlaw(flaw)).tally), expected);
  });
}

test('the watchdog ends a round that has stopped, and does not count what is left in the buffer as lost', async (t) => {
  const { tally, stuckReasons } = await runWithFlaw('hang', 200);
  t.deepEqual(violationsOf(tally), { stuck: 2 });
  t.regex(stuckReasons.join('\n'), /Thread 1 \(fetch\) was \w+, and no item had moved for 0.2 s/);
});

test('an error that no fault explains fails the round', async (t) => {
  const { tally, stuckReasons } = await runWithFlaw('throw');
  t.deepEqual(violationsOf(tally), { stuck: 1 });
  t.regex(stuckReasons[0], /Thread 1 failed: Error: Out of order/);
});

test('random rounds under every fault account for every item', async (t) => {
  const seen = new Set();
  for (let round = 1; round <= 6 || seen.size < 5; round++) {
    const plan = { ...planRound(1, round, FAULTS), injectingMs: 80, faultFreeMs: 5 };
    const { tally, stuckReasons } = await harness.runRound(plan);
    t.deepEqual([violationsOf(tally), stuckReasons], [{}, []], `round ${round}`);
    t.is(tally.items.posted, tally.items.fetched + tally.inHand.fetching);
    const { interrupted, timedOut } = tally.cutShort;
    for (const [name, count] of Object.entries({ ...tally.faults, interrupted, timedOut }))
      if (count > 0) seen.add(name);
  }
});

test('plans are determined by the seed, fit the history, use only the allowed faults and vary', (t) => {
  const plans = range(1000).map((round) => planRound(5, round, ['timeout']));
  t.deepEqual(planRound(5, 7, ['timeout']), plans[7]);
  t.notDeepEqual(planRound(6, 7, ['timeout']), plans[7]);
  const kinds = (of) => new Set(plans.flatMap(of)).size;
  t.true(
    plans.every(
      ({ participants, links }) => participants.length <= 8 && links.flatMap(({ from }) => from).length <= 16,
    ),
  );
  t.true(plans.every(({ links }) => links.every(({ from, to }) => Math.max(...from) < Math.min(...to))));
  t.deepEqual(new Set(plans.map(({ faults }) => faults.join())), new Set(['', 'timeout']));
  t.deepEqual(
    [
      kinds(({ shape }) => shape),
      kinds(({ links }) => links.map(({ topology, item, lock }) => `${topology} ${item} ${lock === null}`)),
      kinds(({ participants }) => participants.flatMap(({ posts, fetches }) => [...posts, ...fetches])),
    ],
    [8, 2 * 7 * 2, 17],
  );
});
