// Which missing items a thread's death explains, and which count as lost. Participant 0 posts to participants 1 and 2,
// and participant 3 posts to participant 4.
import test from 'ava';
import stress from '../../../dist/internals-stress.js';

const { audit, idOf, History } = stress;
const [ACCEPTED, LOGGED] = [0, 0];
const plan = {
  links: [
    { from: [0], to: [1, 2] },
    { from: [3], to: [4] },
  ],
};
const history = new History();

/** Items 0 to 5 of stream 0 were given to posts, and `logs` has what participants 1 and 2 fetched. */
function auditLogs(logs, { posts = [], fetches = [] } = {}) {
  history.clear();
  history.setStream(0, ACCEPTED, 6);
  logs.forEach((numbers, i) => {
    history.logOf(i + 1).set(numbers.map((number) => idOf(0, number)));
    history.setParticipant(i + 1, LOGGED, numbers.length);
  });
  const { lost, duplicated, reordered, inHand } = audit(plan, history, { posts, fetches }, false);
  return Object.fromEntries(
    Object.entries({ lost, duplicated, reordered, ...inHand }).filter(([, count]) => count > 0),
  );
}

/** A fetch during which participant 1 died. `before` and `after` are positions in the logs of participants 1 and 2. */
function crashedFetch({ participant = 1, maxItems = 1, before = [0, 0], after = [9, 9], offered = 6 } = {}) {
  return {
    participant,
    maxItems,
    before: [0, ...before, 0, 0],
    after: [0, ...after, 0, 0],
    offered: [offered, 0],
  };
}

test('with no death, each item must arrive once, and in order at each consumer', (t) => {
  t.deepEqual(
    auditLogs([
      [1, 3, 5],
      [0, 2, 4],
    ]),
    {},
  );
  t.deepEqual(
    auditLogs([
      [0, 1],
      [3, 4],
    ]),
    { lost: 2 },
  );
  t.deepEqual(
    auditLogs([
      [0, 1, 2],
      [2, 3, 4, 5],
    ]),
    { duplicated: 1 },
  );
  t.deepEqual(
    auditLogs([
      [0, 1, 2],
      [3, 4, 5, 6],
    ]),
    { duplicated: 1 },
    'an item whose post was refused',
  );
  t.deepEqual(
    auditLogs([
      [0, 2, 1],
      [3, 4, 5],
    ]),
    { reordered: 1 },
  );
});

test('a dead consumer explains no more missing items than its call could take', (t) => {
  const logs = [[0, 5], [1]];
  t.deepEqual(auditLogs(logs, { fetches: [crashedFetch()] }), { fetching: 1, lost: 2 });
  t.deepEqual(auditLogs(logs, { fetches: [crashedFetch({ maxItems: 5 })] }), { fetching: 3 });
});

test('a dead consumer does not explain an item that left before its call, after its death, or from another buffer', (t) => {
  const logs = [
    [0, 4],
    [1, 3, 5],
  ];
  const auditWithCrash = (options) =>
    auditLogs(logs, { fetches: [crashedFetch({ maxItems: 9, ...options })] });
  t.deepEqual(auditWithCrash({ before: [1, 1], after: [1, 2], offered: 3 }), { fetching: 1 });
  for (const options of [
    { before: [2, 0] },
    { before: [1, 2] },
    { after: [9, 0] },
    { offered: 2 },
    { participant: 4 },
  ])
    t.deepEqual(auditWithCrash(options), { lost: 1 }, JSON.stringify(options));
});

test('missing items are matched to two deaths so that as many as possible are explained', (t) => {
  t.deepEqual(
    auditLogs(
      [
        [0, 2],
        [3, 5],
      ],
      { fetches: [crashedFetch(), crashedFetch({ offered: 2 })] },
    ),
    { fetching: 2 },
  );
  t.deepEqual(
    auditLogs(
      [
        [0, 2],
        [3, 5],
      ],
      { fetches: [crashedFetch({ offered: 2 }), crashedFetch({ offered: 2 })] },
    ),
    { fetching: 1, lost: 1 },
  );
});

test('a dead producer explains only the end of the batch that it was posting', (t) => {
  const posts = [{ stream: 0, from: 1, to: 5 }];
  t.deepEqual(auditLogs([[0, 1, 2, 3, 4, 5]], { posts }), {});
  t.deepEqual(auditLogs([[0, 5]], { posts }), { posting: 4 });
  t.deepEqual(auditLogs([[0, 2, 5]], { posts }), { posting: 2, lost: 1 });
  t.deepEqual(auditLogs([[1, 2]], { posts }), { posting: 2, lost: 2 });
});
