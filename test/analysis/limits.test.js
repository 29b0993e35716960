// Inputs that a plain iteration would never finish. AVA's timeout is the only clock.
import test from 'ava';
import { analyze } from 'escapement/analysis';
import { analysis } from '../../dist/internals.js';
import { slow } from '../support/helpers.js';
import { MODELS, responsesOf, tasksOf } from './task-sets.js';

const PRIMES = [998_244_353, 1_000_000_007, 1_000_000_009, 2_147_483_647];

/** Utilisation exactly 1, and a hyperperiod of 37 digits. */
const full = PRIMES.map((prime) => ({ cost: prime, period: 4 * prime }));

slow(test)('past the step limit the answer is "not proven"', (t) => {
  const tasks = full.map((task) => ({ ...task, deadline: 10 * task.period, jitter: 3 }));
  t.like(analyze(tasks), { feasible: false, exact: false, utilization: 1 });

  const nearlyImplicit = PRIMES.map(BigInt).map((cost, index) => {
    const period = 4n * cost;
    return {
      cost,
      period,
      deadline: index === 0 ? period - 5n : period,
      priority: 0,
      jitter: 0n,
      blocking: 0n,
    };
  });
  t.deepEqual(
    analysis.solve(nearlyImplicit, { policy: 'edf', preemptive: true, cores: 1, time: 'continuous' }),
    {
      feasible: false,
      exact: false,
      gaveUp: true,
      responses: [null, null, null, null],
    },
  );
});

slow(test)(
  'running out of steps on response times keeps the verdict, and uses the deadlines as bounds',
  (t) => {
    const result = analyze(full, { policy: 'edf' });
    t.like(result, { feasible: true, exact: true });
    t.deepEqual(
      responsesOf(result),
      full.map(({ period }) => period),
    );
  },
);

test('an early miss is found though the end of the search is out of reach', (t) => {
  const tasks = full.map((task) => ({ ...task, deadline: task.period / 2 }));
  for (const model of MODELS)
    t.like(analyze(tasks, { ...model, responseTimes: false }), { feasible: false, exact: true });
});

test('a core that is nearly full needs few iterations', (t) => {
  const tasks = tasksOf([999_999_999, 1e9], [1e9, 1e19]);
  t.deepEqual(responsesOf(analyze(tasks)), [999_999_999, 1e18]);
  t.like(analyze(tasks, { policy: 'edf', responseTimes: false }), { feasible: true, exact: true });
});

test('one set can have times of both 1e-300 and 1e300', (t) => {
  const tasks = tasksOf([1e-301, 1e-300], [9e298, 1e300]);
  for (const policy of ['fp', 'edf']) {
    const result = analyze(tasks, { policy });
    t.deepEqual([result.feasible, result.utilization, responsesOf(result)], [true, 0.19, [1e-301, 1e299]]);
    t.like(analyze(tasks, { policy, preemptive: false }), {
      feasible: false,
      exact: true,
      tasks: [{ responseTime: 9e298 }],
    });
    t.true(analyze([...tasks, { cost: 1, period: 7 }], { policy, cores: 2 }).feasible);
  }
  t.true(analyze(tasksOf([Number.MIN_VALUE, Number.MAX_VALUE])).feasible);
});

test('long numbers use up the steps sooner', (t) => {
  const tasks = tasksOf([5e-301, 1e-300, 1e300], [2.5e299, 1e300, 9e299], [1.75, 7, 1e290]);
  t.like(analyze(tasks), { feasible: false, exact: false });
});

slow(test)('a job that starves on several cores has no bound', (t) => {
  const result = analyze(tasksOf([1, 1], [1, 1], [1, Infinity]), { cores: 2 });
  t.deepEqual([result.feasible, responsesOf(result)], [true, [1, 1, Infinity]]);
});

test('the maximum number of tasks gets a verdict if one pass is enough', (t) => {
  const tasks = Array.from({ length: 10_000 }, (_, index) => ({ cost: 1, period: 20_000 + index }));
  for (const cores of [1, 4])
    t.true(analyze(tasks, { policy: 'edf', preemptive: false, cores, responseTimes: false }).feasible);
});
