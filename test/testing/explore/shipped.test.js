import { explore } from 'escapement/testing';
import { isDeep, test } from '../../support/harness.js';
import { scenarios } from './scenarios/index.js';
import { isLinearizable } from './scenarios/linearize.js';

const SAMPLES = isDeep ? 300 : 20;

for (const [name, [scenario, options, { share = 1, isEnumerated = true } = {}]] of Object.entries(
  scenarios,
)) {
  if (!isEnumerated && !isDeep) continue; // A few samples of a scenario that large are not worth starting its threads for.
  test(`explored: ${name}`, async (t) => {
    const samples = Math.ceil(SAMPLES * share);
    t.like(await explore(scenario, { ...options, samples, preemptions: 3, seed: 7 }), { schedules: samples });
  });
}

test('the linearizability checker accepts the histories of a queue, and rejects others', (t) => {
  const check = (...calls) =>
    isLinearizable(
      calls.map(([begin, end, verb, result, item]) => ({
        begin,
        end,
        verb,
        result,
        item,
        mayGiveUp: result === 'gave up',
      })),
      [{ items: [], closed: false }],
      { maxSize: 2, maxBytes: 2 },
      () => 1,
    );
  const post = (begin, end, item, result = 'posted') => [begin, end, 'post', result, item];
  const fetch = (at, result) => [at, at, 'fetch', result];
  t.true(check(post(0, 2, 1), post(1, 3, 2), fetch(4, 2), fetch(5, 1)));
  t.true(check(post(0, 9, 1, 'died'), fetch(1, 'gave up'), fetch(2, 1)));
  t.false(check(post(0, 1, 1), post(2, 3, 2), fetch(4, 2)), 'reordered');
  t.false(check(post(0, 1, 1), fetch(2, 1), fetch(3, 1)), 'duplicated');
  t.false(check(post(0, 1, 1), fetch(2, 'gave up')), 'hidden');
  t.false(check(post(0, 1, 1), fetch(2, 'blocked')), 'stuck');
  t.false(check(post(0, 1, 1, 'interrupted'), fetch(2, 1)), 'posted in spite of an interrupt');
  t.false(check(post(0, 0, 1), post(1, 1, 2), post(2, 2, 3)), 'overfull');
  t.false(check([0, 0, 'close', 'done'], post(1, 1, 1)), 'posted after the close');
});
