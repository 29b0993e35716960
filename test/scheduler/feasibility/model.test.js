import test from 'ava';
import { scheduler } from '../../../dist/internals.js';
import { slow } from '../../support/helpers.js';
import { simulate } from './lane-simulator.js';

const SETS = Number(process.env.ESCAPEMENT_SETS ?? 1500);
const MS = 1_000_000n;

function seeded(seed) {
  return () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

function platformOf(settings) {
  const defaults = { order: 'priority', cores: 1, preempt: true, memoryBytes: 2 ** 30, laneHeapBytes: 0 };
  return { ...defaults, lanes: settings.cores ?? 1, ...settings };
}

const bandOf = (priority) => (priority < 14 ? 1 : priority < 23 ? 14 : priority < 32 ? 27 : 40);

function member(runsOn, priority, cost, period, more = {}) {
  const osPriority = runsOn === 'lane' ? bandOf(priority) : priority;
  return {
    name: 'm',
    runsOn,
    priority,
    osPriority,
    band: bandOf(priority),
    cost,
    period,
    deadline: period,
    group: null,
    heapBytes: 0,
    ...more,
  };
}

function randomSystem(random) {
  const upTo = (max) => 1 + Math.floor(random() * max);
  const pick = (...items) => items[upTo(items.length) - 1];
  const order = pick('priority', 'priority', 'priority', 'deadline', 'deadline', 'unknown');
  const platform = platformOf({
    order,
    cores: pick(1, 1, 2, 2, 3, 4),
    lanes: pick(1, 1, 2, 3),
    preempt: random() < 0.5,
  });
  const [threads, group] = [pick(0, 0, 0.3, 0.6), { cost: BigInt(upTo(6)), period: BigInt(6 + upTo(12)) }];
  const members = Array.from({ length: 1 + upTo(5) }, () => {
    const runsOn = random() < threads ? pick('thread', 'thread', 'thread', 'loop') : 'lane';
    const [cost, period] = [BigInt(upTo(4)), BigInt(4 + upTo(24))];
    const each = member(runsOn, pick(1, 2, 3, 14, 15, 16, 27, 35, 36, 40), cost, period);
    if (runsOn === 'loop') each.osPriority = 40;
    if (runsOn === 'lane' && order !== 'priority') each.osPriority = 14;
    if (random() < 0.3) each.deadline = cost + BigInt(upTo(30));
    if (random() < 0.1) each.period = each.deadline = null;
    if (random() < (each.period === null ? 0.7 : 0.05)) each.group = group;
    return each;
  });
  return { members, platform };
}

/** Scales the members' times, so that one tick of the simulator is one millisecond in the report. */
function inMilliseconds(members) {
  const scale = (time) => time && time * MS;
  const groups = new Map(
    members.map(({ group }) => [group, group && { cost: scale(group.cost), period: scale(group.period) }]),
  );
  return members.map(({ cost, period, deadline, group, ...rest }) => ({
    ...rest,
    cost: scale(cost),
    period: scale(period),
    deadline: scale(deadline),
    group: groups.get(group),
  }));
}

const reportOn = (members, settings) =>
  scheduler.reportOn(inMilliseconds(members), platformOf(settings), 'Test', []);
const responses = (members, settings) => reportOn(members, settings).tasks.map((task) => task.responseTime);

slow(test)('no simulated job outlasts its bound, on any mix of threads, lanes, cores and groups', (t) => {
  const random = seeded(20261220);
  let [accepted, withoutMiss] = [0, 0];
  for (let set = 0; set < SETS; set++) {
    const { members, platform } = randomSystem(random);
    const { feasible, tasks } = reportOn(members, platform);
    const runs = Array.from({ length: 6 }, () => simulate(members, platform, 120, random));
    const seen = members.map((_, i) => Math.max(...runs.map((run) => run[i])));
    const isSound = tasks.every(({ responseTime }, i) => seen[i] <= responseTime);
    if (!isSound || feasible !== scheduler.isFeasibleOn(inMilliseconds(members), platform))
      return t.fail(`set ${set}`, t.log({ platform, members, seen, tasks, feasible }));
    accepted += Number(feasible);
    withoutMiss += Number(members.every(({ deadline }, i) => seen[i] <= (deadline ?? Infinity)));
  }
  t.log(`${accepted} accepted of the ${withoutMiss} sets that were not seen to miss`);
  t.true(accepted > withoutMiss / 2 && withoutMiss < SETS);
});

test('handlers preempt those of a lower band, and may wait for those of their own', (t) => {
  const set = (priorities) => priorities.map((priority, i) => member('lane', priority, BigInt(i + 1), 20n));
  t.like(reportOn(set([30, 20, 10]), {}), {
    exact: true,
    tasks: [1, 3, 6].map((responseTime) => ({ responseTime })),
  });
  t.like(reportOn(set([13, 12, 11]), {}), {
    exact: false,
    tasks: [6, 6, 6].map((responseTime) => ({ responseTime })),
  });
  t.like(reportOn(set([13, 12, 11]), { preempt: false }), {
    exact: true,
    tasks: [
      { responseTime: 4, limit: 'blocking' },
      { responseTime: 6, limit: 'blocking' },
      { responseTime: 6, limit: 'interference' },
    ],
  });
  t.deepEqual(responses(set([30, 20, 10]), { cores: 3 }), [1, 2, 3]);
  t.deepEqual(responses(set([30, 20, 10]), { cores: 3, lanes: 1, preempt: false }), [4, 6, 6]);
});

test('a thread delays a handler whose band is below it, and can delay a handler of a higher band that waits for a lane', (t) => {
  const [thread, low] = [member('thread', 15, 5n, 50n), member('lane', 1, 2n, 50n)];
  t.deepEqual(responses([member('lane', 22, 1n, 50n), thread], {}), [6, 5]);
  t.deepEqual(responses([member('lane', 40, 1n, 50n), thread, low], {}), [1, 6, 8]);
  t.is(responses([member('lane', 40, 1n, 50n), thread, low], { preempt: false })[0], 8);
  t.deepEqual(
    responses([member('lane', 40, 1n, 50n), thread, low], { cores: 2, lanes: 1, preempt: false }),
    [3, 5, 3],
  );
});

test('EDF fills a core, if no job is too long to wait for', (t) => {
  const set = (...pairs) => pairs.map(([cost, period]) => member('lane', 14, cost, period));
  const verdicts = (members) =>
    [false, true].map((preempt) => reportOn(members, { order: 'deadline', preempt }).feasible);
  t.deepEqual(verdicts(set([4n, 8n], [2n, 9n], [2n, 10n])), [true, true]);
  t.deepEqual(verdicts(set([2n, 5n], [4n, 7n])), [false, false]);
  // Preemptions nest, and a job then shares its core with every job that it preempted.
  t.deepEqual(verdicts(set([3n, 6n], [1n, 6n], [2n, 8n], [1n, 12n])), [true, false]);
});

test('a utilisation of exactly all the cores is distinguished from one nanosecond more', (t) => {
  const thirds = (extra) =>
    [0n, 0n, extra].map((more, i) => member('thread', 3 - i, 10n ** 9n + more, 3n * 10n ** 9n));
  t.true(scheduler.isFeasibleOn(thirds(0n), platformOf({})));
  t.like(scheduler.reportOn(thirds(1n), platformOf({}), 'Test', []), { feasible: false, exact: true });
});

test('a set that is too large to analyse is not proven', (t) => {
  const members = Array.from({ length: 2400 }, (_, i) =>
    member('lane', 1 + (i % 40), 1n, 1300n + BigInt(i % 7)),
  );
  t.like(reportOn(members, { cores: 2 }), {
    feasible: false,
    exact: false,
    reason: 'The analysis reached its bound on work.',
  });
});

test("each band's lanes have heaps of their own", (t) => {
  const members = [1, 14, 27, 40].map((priority) => member('lane', priority, 1n, 100n));
  const platform = platformOf({ laneHeapBytes: 2 ** 28 + 1 });
  t.deepEqual(
    [members.slice(1), members].map((set) => scheduler.isFeasibleOn(set, platform)),
    [true, false],
  );
});
