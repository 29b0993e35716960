// What a death excuses, and what it does not. Seat 0 posts, seats 1 and 2 fetch from it, and seat 4 from seat 3.
import test from 'ava';
import stress from '../../../dist/internals-stress.js';

const { audit, idOf, Ledger } = stress;
const [ACCEPTED, LOGGED] = [0, 0];
const plan = {
  links: [
    { from: [0], to: [1, 2] },
    { from: [3], to: [4] },
  ],
};
const ledger = new Ledger();

/** Items 0 to 5 of stream 0 were given to posts, and `logs` has what seats 1 and 2 fetched. */
function judge(logs, { posts = [], fetches = [] } = {}) {
  ledger.clear();
  ledger.setStream(0, ACCEPTED, 6);
  logs.forEach((numbers, i) => {
    ledger.logOf(i + 1).set(numbers.map((number) => idOf(0, number)));
    ledger.setSeat(i + 1, LOGGED, numbers.length);
  });
  const { lost, duplicated, reordered, inHand } = audit(plan, ledger, { posts, fetches }, false);
  return Object.fromEntries(
    Object.entries({ lost, duplicated, reordered, ...inHand }).filter(([, count]) => count > 0),
  );
}

/** A fetch that seat 1 died in. `before` and `after` are places in the logs of seats 1 and 2. */
function cut({ seat = 1, most = 1, before = [0, 0], after = [9, 9], offered = 6 } = {}) {
  return { seat, most, before: [0, ...before, 0, 0], after: [0, ...after, 0, 0], offered: [offered, 0] };
}

test('with no death, each item must come once, and in order to each consumer', (t) => {
  t.deepEqual(
    judge([
      [1, 3, 5],
      [0, 2, 4],
    ]),
    {},
  );
  t.deepEqual(
    judge([
      [0, 1],
      [3, 4],
    ]),
    { lost: 2 },
  );
  t.deepEqual(
    judge([
      [0, 1, 2],
      [2, 3, 4, 5],
    ]),
    { duplicated: 1 },
  );
  t.deepEqual(
    judge([
      [0, 1, 2],
      [3, 4, 5, 6],
    ]),
    { duplicated: 1 },
    'one whose post was refused',
  );
  t.deepEqual(
    judge([
      [0, 2, 1],
      [3, 4, 5],
    ]),
    { reordered: 1 },
  );
});

test('a dead consumer excuses no more than its call could take', (t) => {
  const logs = [[0, 5], [1]];
  t.deepEqual(judge(logs, { fetches: [cut()] }), { fetching: 1, lost: 2 });
  t.deepEqual(judge(logs, { fetches: [cut({ most: 5 })] }), { fetching: 3 });
});

test('nor an item that left before the call began, or after the death, or from another buffer', (t) => {
  const logs = [
    [0, 4],
    [1, 3, 5],
  ];
  const excuses = (options) => judge(logs, { fetches: [cut({ most: 9, ...options })] });
  t.deepEqual(excuses({ before: [1, 1], after: [1, 2], offered: 3 }), { fetching: 1 });
  for (const options of [
    { before: [2, 0] },
    { before: [1, 2] },
    { after: [9, 0] },
    { offered: 2 },
    { seat: 4 },
  ])
    t.deepEqual(excuses(options), { lost: 1 }, JSON.stringify(options));
});

test('two deaths share out the missing items, so that neither is blamed for the other', (t) => {
  t.deepEqual(
    judge(
      [
        [0, 2],
        [3, 5],
      ],
      { fetches: [cut(), cut({ offered: 2 })] },
    ),
    { fetching: 2 },
  );
  t.deepEqual(
    judge(
      [
        [0, 2],
        [3, 5],
      ],
      { fetches: [cut({ offered: 2 }), cut({ offered: 2 })] },
    ),
    { fetching: 1, lost: 1 },
  );
});

test('a dead producer excuses only the end of the batch that it was posting', (t) => {
  const posts = [{ stream: 0, from: 1, to: 5 }];
  t.deepEqual(judge([[0, 1, 2, 3, 4, 5]], { posts }), {});
  t.deepEqual(judge([[0, 5]], { posts }), { posting: 4 });
  t.deepEqual(judge([[0, 2, 5]], { posts }), { posting: 2, lost: 1 });
  t.deepEqual(judge([[1, 2]], { posts }), { posting: 2, lost: 2 });
});
