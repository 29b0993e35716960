import { totalmem } from 'node:os';
import {
  AperiodicParameters,
  AsyncEventHandler,
  BoundAsyncEventHandler,
  capabilities,
  configure,
  EDFScheduler,
  MemoryParameters,
  PeriodicParameters,
  PriorityScheduler,
  ProcessingGroupParameters,
  RealtimeThread,
  RTEventBuffer,
  SporadicParameters,
} from 'escapement';
import { RateMonotonicScheduler } from '../../../build/examples/own-policy/rate-monotonic.js';
import { admitLocal, burnCpu, callMethod, count } from '../../support/tasks/handlers.js';
import { completed, fire, range, start, test, words } from '../../support/scheduler-harness.js';

configure({ cores: 1 });

const [fixed, edf] = [PriorityScheduler.instance(), EDFScheduler.instance()];
const every = (period, cost, deadline) => new PeriodicParameters(null, period, cost, deadline);
const thread = (options) => new RealtimeThread(count, { args: [words()], ...options });
const handler = (options) => new AsyncEventHandler(count, { args: [words()], ...options });

test.afterEach.always(() => {
  for (const scheduler of [fixed, edf])
    for (const member of scheduler.getFeasibilitySet()) member.removeFromFeasibility();
});

test('adding and removing always take effect, and return the verdict', (t) => {
  const [fast, slow] = [
    thread({ release: every(10, 5), priority: 2 }),
    thread({ release: every(20, 10), priority: 1 }),
  ];
  const extra = thread({ release: new SporadicParameters(20, 1), priority: 3 });
  t.deepEqual(
    [fixed.isFeasible(), fast.addToFeasibility(), fixed.addToFeasibility(slow)],
    [true, true, true],
  );
  t.false(extra.addToFeasibility());
  t.is(fixed.getFeasibilitySet().length, 3);
  t.false(start(callMethod, fixed, 'isFeasible').join());
  t.true(fixed.removeFromFeasibility(fast));
  t.false(handler({ release: new AperiodicParameters(1, 1000) }).addToFeasibility());
});

test('a handler may have to wait for a less urgent one that has started', (t) => {
  for (const scheduler of [fixed, edf]) {
    t.true(handler({ release: every(10, 1), priority: 2, scheduler }).addToFeasibility());
    const slow = handler({ priority: 1 });
    t.false(scheduler.setIfFeasible(slow, every(100, 10), null));
    t.true(scheduler.setIfFeasible(slow, every(100, 9), null));
    t.is(slow.getScheduler(), scheduler);
  }
});

test('setIfFeasible changes everything or nothing', (t) => {
  const [old, memory] = [every(10, 1), new MemoryParameters({ maxHeapBytes: 2 ** 26 })];
  const schedulable = thread({ release: old });
  const state = () => [
    schedulable.getReleaseParameters(),
    schedulable.getMemoryParameters(),
    schedulable.getProcessingGroupParameters(),
    ...fixed.getFeasibilitySet(),
  ];
  const same = (actual, expected) =>
    t.true(actual.length === expected.length && actual.every((each, i) => each === expected[i]));
  t.false(fixed.setIfFeasible(schedulable, every(10, 11), memory));
  t.false(fixed.setIfFeasible(schedulable, every(10, 5), memory, new ProcessingGroupParameters(null, 10, 4)));
  t.throws(() => fixed.setIfFeasible(schedulable, every(10, 5), 5), { instanceOf: TypeError });
  same(state(), [old, null, null]);
  const [release, group] = [every(10, 5), new ProcessingGroupParameters(null, 10, 10)];
  t.true(fixed.setIfFeasible(schedulable, release, memory, group));
  same(state(), [release, memory, group, schedulable]);
  t.deepEqual([group.setIfFeasible(10, 4, null), group.getCost().toMillis()], [false, 10]);
});

test('setIfFeasible on parameters counts every schedulable that is bound to them', (t) => {
  const release = every(10, 1);
  const threads = range(3).map(() => thread({ release }));
  const values = () =>
    [release.getPeriod(), release.getCost(), release.getDeadline()].map((time) => time.toMillis());
  t.deepEqual(
    [release.setIfFeasible(10, 4, 10), values(), fixed.getFeasibilitySet().length],
    [false, [10, 1, 10], 0],
  );
  t.deepEqual(
    [release.setIfFeasible(20, 4, 12), values(), fixed.getFeasibilitySet().length],
    [true, [20, 4, 12], 3],
  );
  t.deepEqual([release.setIfFeasible(5, 15), values()], [true, [20, 5, 15]]);
  t.true(threads.every((each) => each.getReleaseParameters() === release));
});

test('of threads that race for the remaining capacity, one wins', (t) => {
  const racers = range(3).map(() => start(callMethod, fixed, 'setIfFeasible', thread(), every(10, 6), null));
  t.is(racers.filter((racer) => racer.join()).length, 1);
});

test('a custom isFeasible() sees the proposed parameters, and ended members leave the set', (t) => {
  const scheduler = new RateMonotonicScheduler();
  const [a, b] = [
    handler({ release: every(10, 4), scheduler }),
    thread({ release: every(20, 1), scheduler }),
  ];
  t.true(a.addToFeasibility());
  t.deepEqual(
    [9, 8].map((cost) => scheduler.setIfFeasible(b, every(20, cost), null)),
    [false, true],
  );
  t.deepEqual([a.getReleaseParameters().setIfFeasible(10, 5, null), fixed.getFeasibilitySet()], [false, []]);
  a.destroy();
  b.start().join();
  t.deepEqual(scheduler.getFeasibilitySet(), []);
});

test('explain() gives the response times, what limits each, and a table', (t) => {
  const members = [
    thread({ name: 'sensor', priority: 13, release: every(7, 3) }),
    thread({ name: 'filter', priority: 12, release: new SporadicParameters(12, 3) }),
    thread({ name: 'log\n\u001b[2J\u009b', priority: 11, release: every(20, 5) }),
    handler({ name: 'idle' }),
  ];
  t.true(members.every((member) => member.addToFeasibility()));
  const report = fixed.explain();
  const byName = Object.fromEntries(report.tasks.map(({ name, ...rest }) => [name.slice(0, 3), rest]));
  t.like(report, { feasible: true, exact: true, policy: 'Fixed Priority', cores: 1, lanes: 1 });
  t.like(byName, {
    sen: { responseTime: 3, slack: 4, limit: 'cost', limitedBy: null },
    fil: { responseTime: 6, slack: 6, limit: 'interference', limitedBy: 'sensor' },
    log: { cost: 5, period: 20, deadline: 20, responseTime: 20, slack: 0, limitedBy: 'sensor' },
    idl: { responseTime: null, limit: 'uncounted' },
  });
  t.regex(
    String(report),
    /^Feasible\. .*\n.*exact[^]*\nfilter +12 +3 +12 +12 +6 +6 +interference from "sensor"\n/,
  );
  t.true(String(report).includes('\nlog\\n\\u001b[2J\\u009b  '));
  t.is(report.assumptions[0].includes("needs osPriority: 'fifo'"), capabilities().osPriority === 'nice');
  t.true(report.assumptions.some((line) => line.endsWith('having no cost: "idle".')));
  t.deepEqual(start(callMethod, fixed, 'explain').join(), report);

  members[2].getReleaseParameters().setCost(5.001);
  t.like(fixed.explain(), { feasible: false, exact: true });
  t.regex(String(fixed.explain()), /^Not feasible\. "log.*" can miss its deadline by 0\.001 ms/);
  t.regex(edf.explain().reason, /set is empty/);
  t.true(edf.explain().assumptions.some((line) => line.includes('other schedulers have 4 more')));
  for (const bad of [{ measured: 1 }, { measure: true }, true])
    t.throws(() => fixed.explain(bad), { instanceOf: TypeError });
});

test('unbounded arrivals starve everything that is not more urgent, unless a group limits them', (t) => {
  const flood = handler({ name: 'flood', priority: 14, release: new AperiodicParameters(1) });
  const [above, below] = [20, 5].map((priority) => thread({ priority, release: every(100, 10) }));
  t.deepEqual(
    [flood.addToFeasibility(), above.addToFeasibility(), below.addToFeasibility()],
    [true, true, false],
  );
  t.like(
    fixed.explain().tasks.find(({ priority }) => priority === 5),
    { responseTime: Infinity, limitedBy: 'flood' },
  );
  const group = new ProcessingGroupParameters(null, 10, 4);
  t.true(fixed.setIfFeasible(flood, null, null, group));
  t.deepEqual([group.setIfFeasible(10, 8, null), group.setIfFeasible(10, 5, null)], [false, true]);

  t.false(flood.getReleaseParameters().setIfFeasible(1, 1000));
  flood.getReleaseParameters().setDeadline(1000);
  t.like(fixed.explain(), { feasible: false, exact: true });
  t.regex(fixed.explain().reason, /"flood" has a deadline, and nothing bounds its arrivals/);
});

test("a group's members must fit its budget, and the budgets must fit the cores", (t) => {
  const group = new ProcessingGroupParameters(null, 10, 5);
  t.true(fixed.setIfFeasible(thread({ name: 'first', priority: 3 }), every(10, 5), null, group));
  t.false(thread({ priority: 2, release: every(100, 1), group }).addToFeasibility());
  t.regex(fixed.explain().reason, /The group of ".*" may run out/);
  t.true(group.setIfFeasible(10, 6, null));
  const reserve = (cost) =>
    fixed.setIfFeasible(handler({ priority: 1 }), null, null, new ProcessingGroupParameters(null, 10, cost));
  t.deepEqual([reserve(5), reserve(4), reserve(1)], [false, true, false]);
});

test('heap limits must fit the available memory', (t) => {
  const { memoryBytes } = fixed.explain();
  const memory = new MemoryParameters({ maxHeapBytes: Math.round(0.6 * memoryBytes) });
  t.deepEqual([thread().setIfFeasible(null, memory), thread().setIfFeasible(null, memory)], [true, false]);
  t.false(thread({ memory }).addToFeasibility());
  t.regex(fixed.explain().reason, /heap limits come to \d+ MiB/);
  t.true(memoryBytes > 2 ** 26 && memoryBytes <= totalmem());
});

test('measured costs replace declared costs, for threads that have ended too', async (t) => {
  const members = [
    new AsyncEventHandler(burnCpu, { name: 'a', args: [12], release: every(10, 1) }),
    new RealtimeThread(burnCpu, { name: 'b', args: [3], release: every(1000, 900) }),
    handler({ name: 'c', release: every(1000, 2) }),
  ];
  for (const member of members) member.addToFeasibility();
  await completed(fire(members[0]), 1);
  members[1].start().join();
  const { feasible, tasks, assumptions } = fixed.explain({ measured: true });
  const costs = tasks.toSorted((x, y) => x.name.localeCompare(y.name)).map(({ cost }) => cost);
  const seen = members.slice(0, 2).map((member) => member.getStats().cost.max);
  t.deepEqual([fixed.isFeasible(), feasible, costs], [true, !capabilities().cpuTime, [...seen, 2]]);
  t.true(assumptions.some((line) => line.endsWith('none having been seen: "c".')));
  members[1].removeFromFeasibility();
  t.is(fixed.explain({ measured: true }).tasks.length, 2);
});

test('a custom scheduler is explained as if handlers started in any order', (t) => {
  const scheduler = new RateMonotonicScheduler();
  for (const period of [5, 50])
    handler({ release: every(period, period / 10), scheduler }).addToFeasibility();
  t.true(scheduler.isFeasible());
  t.like(scheduler.explain(), { feasible: false, exact: false, policy: 'Rate Monotonic' });
  for (const member of scheduler.getFeasibilitySet()) member.destroy();
});

test('a group member that has no cost can occupy a lane for the whole budget', (t) => {
  for (const scheduler of [fixed, edf]) {
    const group = new ProcessingGroupParameters(null, 1000, 300);
    handler({ priority: 15, scheduler, group }).addToFeasibility();
    const urgent = handler({ priority: 20, scheduler });
    t.false(urgent.setIfFeasible(new SporadicParameters(1000, 2, 20)));
    t.true(urgent.setIfFeasible(new SporadicParameters(1000, 2, 700)));
  }
});

test('the report says what it has not checked', (t) => {
  const group = new ProcessingGroupParameters(500, 100, 50);
  handler({ name: 'late', release: every(100, 1), group }).addToFeasibility();
  handler({ release: every(100, 1), group: new ProcessingGroupParameters(null, 100, 50) }).addToFeasibility();
  handler({ release: every(100) }).addToFeasibility();
  const { reason, assumptions } = fixed.explain();
  t.regex(reason, /^Every deadline of a member with a cost is met/);
  t.true(assumptions.some((line) => line.endsWith(`group's start: "late".`)));
});

test("a local handler runs at its thread's priority", async (t) => {
  const ready = new RTEventBuffer();
  const owner = new RealtimeThread(admitLocal, { args: [ready], priority: 10 }).start();
  t.true(await ready.fetchAsync());
  t.false(thread({ priority: 12 }).setIfFeasible(every(100, 90)));
  await owner.terminate();
});

test('a change that a fire makes impossible during the feasibility test is not partly made', (t) => {
  class FiringScheduler extends PriorityScheduler {
    isFeasible() {
      this.fireSchedulable(schedulable);
      return true;
    }
  }
  const [scheduler, release] = [FiringScheduler.instance(), new SporadicParameters(10, 5)];
  const schedulable = new BoundAsyncEventHandler(count, { args: [words()], scheduler, release });
  const memory = new MemoryParameters({ maxHeapBytes: 2 ** 26 });
  t.throws(() => schedulable.setIfFeasible(new SporadicParameters(100, 5), memory), { message: /is fixed/ });
  t.deepEqual(
    [scheduler.getFeasibilitySet().length, schedulable.getReleaseParameters() === release],
    [0, true],
  );
});

test('at no step of a change do the parameters demand more than before and after it', (t) => {
  const parameters = every(10, 5);
  const share = () => parameters.getCost().toMillis() / parameters.getPeriod().toMillis();
  for (const [period, cost] of [
    [1000, 500],
    [10, 5],
  ]) {
    const [{ store }, seen] = [Atomics, []];
    Atomics.store = (words, at, value) => {
      store(words, at, value);
      if (typeof value === 'bigint') seen.push(share());
    };
    const changed = parameters.setIfFeasible(period, cost, null);
    Atomics.store = store;
    t.deepEqual([changed, Math.min(...seen), Math.max(...seen)], [true, 0.005, 0.5]);
  }
});
