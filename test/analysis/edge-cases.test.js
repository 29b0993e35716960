import { execFileSync } from 'node:child_process';
import test from 'ava';
import { analyze } from 'escapement/analysis';
import { analysis } from '../../dist/internals.js';
import { canMiss } from './exhaustive.js';
import { MODELS, responsesOf, tasksOf } from './task-sets.js';

const verdictOf = ({ feasible, exact }) => (feasible ? 'feasible' : exact ? 'misses' : 'not proven');

test('the result has names, response times, slack and utilisation, in the order given', (t) => {
  t.deepEqual(
    analyze([
      { cost: 3, period: 12, deadline: 10 },
      { name: 'control', cost: 1, period: 4, jitter: 1 },
    ]),
    {
      feasible: true,
      exact: true,
      utilization: 0.5,
      tasks: [
        { name: 'task 0', responseTime: 5, slack: 5 },
        { name: 'control', responseTime: 2, slack: 2 },
      ],
    },
  );
});

test('an empty task set is feasible', (t) => {
  for (const model of MODELS) {
    for (const cores of [1, 2])
      t.like(analyze([], { ...model, cores }), { feasible: true, utilization: 0, tasks: [] });
  }
});

test('a later job can be worse than the first', (t) => {
  const tasks = tasksOf([1000, 2500, 2500, 3], [1000, 3500, 3250, 2], [1000, 3500, 3250, 1]);
  const result = analyze(tasks, { preemptive: false });
  t.deepEqual(
    [verdictOf(result), responsesOf(result), result.tasks[2].slack],
    ['misses', [2000, 3000, 3500], -250],
  );
});

test('two tasks with the same numbers are two tasks, and either may go last', (t) => {
  const task = { cost: 2, period: 5 };
  for (const model of MODELS) {
    t.deepEqual(responsesOf(analyze([task, task], model)), [4, 4]);
    t.is(verdictOf(analyze([task, task, task], model)), 'misses');
  }
});

test('decimals are exact', (t) => {
  for (const model of MODELS) {
    const result = analyze(tasksOf([0.1, 0.3], [0.2, 0.3]), model);
    t.like(result, { feasible: true, utilization: 1, tasks: [{ responseTime: 0.3, slack: 0 }] });
    t.is(verdictOf(analyze(tasksOf([0.1, 0.3], [0.20000000000000004, 0.3]), model)), 'misses');
  }
  const ninths = Array(9).fill({ cost: 1, period: 9 });
  t.true(ninths.reduce((sum, { cost, period }) => sum + cost / period, 0) > 1);
  t.like(analyze(ninths, { policy: 'edf' }), { feasible: true, utilization: 1 });
  t.is(verdictOf(analyze([...ninths, { cost: 1e-300, period: 1e300 }], { policy: 'edf' })), 'misses');
});

test('a busy period that never ends still has a worst response time', (t) => {
  const [blocked, late] = [
    tasksOf([1, 2, 2], [2, 4, 6, undefined, 0, 1]),
    tasksOf([1, 2, 3, undefined, 1], [2, 4, 5]),
  ];
  t.deepEqual(responsesOf(analyze(blocked)), [1, 6]);
  t.deepEqual(responsesOf(analyze(late)), [2, 5]);
  for (const tasks of [blocked, late]) t.is(verdictOf(analyze(tasks, { policy: 'edf' })), 'feasible');
});

test('a less urgent job blocks for its cost, or for one less in discrete time', (t) => {
  for (const policy of ['fp', 'edf']) {
    const urgent = (time) =>
      analyze(tasksOf([1, 4], [3, 10]), { policy, preemptive: false, time }).tasks[0].responseTime;
    t.deepEqual([urgent('continuous'), urgent('discrete')], [4, 3]);
  }
});

test('a job behind one that cannot be preempted starts just before the instant, unlike one that is blocked', (t) => {
  const middle = (blocking) => tasksOf([1, 2, 2, 3], [1, 10, 10, 2, 0, blocking], [1, 10, 10, 1]);
  t.deepEqual(
    [0, 1].map((blocking) => analyze(middle(blocking), { preemptive: false }).tasks[1].responseTime),
    [3, 4],
  );
});

test('utilisation within the cores proves nothing', (t) => {
  const tasks = tasksOf([1, 9, 9, 2, 0, 0], [1, 9, 9, 2, 0, 0], [10, 10, 10, 1, 0, 0]);
  for (const model of MODELS) {
    t.true(canMiss(tasks, { ...model, cores: 2 }, 0));
    t.is(verdictOf(analyze(tasks, { ...model, cores: 2 })), 'not proven');
  }
});

test('a synchronous release proves nothing without preemption', (t) => {
  // Released together, the short task runs first and every deadline is met. It misses if the long ones start before it.
  const tasks = tasksOf([1, 8, 2, 2, 0, 0], [4, 8, 8, 1, 0, 0], [4, 8, 8, 1, 0, 0]);
  for (const policy of ['fp', 'edf']) {
    t.true(canMiss(tasks, { policy, preemptive: false, cores: 2 }, 0));
    t.false(analyze(tasks, { policy, preemptive: false, cores: 2 }).feasible);
    t.true(analyze(tasks, { policy, cores: 2 }).feasible);
  }
});

test('jitter bunches the jobs of every more urgent task, on several cores too', (t) => {
  const tasks = tasksOf([2, 4, 4, 3, 2, 0], [2, 4, 4, 2, 2, 0], [1, 9, 4, 1, 0, 0]);
  t.true(canMiss(tasks, { policy: 'fp', preemptive: true, cores: 2 }, 0));
  t.like(analyze(tasks, { cores: 2 }), {
    feasible: false,
    tasks: [{ slack: 0 }, { slack: 0 }, { slack: -1 }],
  });
});

test('a necessary condition that fails is a proof, on any number of cores', (t) => {
  const sets = [
    tasksOf([3, 4], [3, 4], [3, 4]),
    tasksOf([3, 9, 2]),
    tasksOf([3, 2, 99]),
    tasksOf([1, 9, 2, 0, 1, 1]),
    tasksOf([1, 9, 0]),
  ];
  for (const model of MODELS) {
    for (const tasks of sets)
      for (const cores of [1, 2]) t.is(verdictOf(analyze(tasks, { ...model, cores })), 'misses');
  }
});

test('with no more tasks than cores no job waits', (t) => {
  const tasks = tasksOf([4, 4], [2, 3, 20, undefined, 7, 1], [1, Infinity]);
  for (const model of MODELS) {
    for (const cores of [3, 1e30]) {
      const result = analyze(tasks, { ...model, cores });
      t.deepEqual([result.feasible, responsesOf(result)], [true, [4, 10, 1]]);
    }
  }
});

test('on several cores, a wait in continuous time need not be whole', (t) => {
  const tasks = tasksOf([1, 10, 10, 2], [1, 10, 10, 2], [1, 10, 10, 2], [1, 10, 10, 1]);
  const last = (time) => analyze(tasks, { cores: 2, time }).tasks[3].responseTime;
  t.deepEqual([last('continuous'), last('discrete')], [2.5, 2]);
});

test('a job that costs nothing ends on release, and delays no other job', (t) => {
  for (const model of MODELS) {
    const result = analyze(tasksOf([5, 5, 5, 1], [0, 1, 1, 0, 0.5], [0, 1, 0, 2]), model);
    t.deepEqual([result.feasible, responsesOf(result)], [true, [5, 0.5, 0]]);
  }
});

test('a task with no deadline cannot miss, even if it starves', (t) => {
  for (const policy of ['fp', 'edf']) {
    for (const period of [3, Infinity]) {
      t.like(analyze(tasksOf([2, 2], [1, period, Infinity]), { policy }), {
        feasible: true,
        exact: true,
        tasks: [{ responseTime: 2 }, { responseTime: Infinity, slack: Infinity }],
      });
    }
  }
  t.like(analyze(tasksOf([2, 2], [1, Infinity, 99])), {
    feasible: false,
    tasks: [{ slack: 0 }, { slack: -Infinity }],
  });
});

test('the verdict alone comes with bounds that hold', (t) => {
  t.deepEqual(responsesOf(analyze(tasksOf([1, 4], [1, 8]), { responseTimes: false })), [4, 8]);
  t.deepEqual(responsesOf(analyze(tasksOf([1, 4], [7, 8]), { responseTimes: false })), [Infinity, Infinity]);
});

test("solve rounds bounds up to the caller's unit", (t) => {
  const task = (priority) => ({ cost: 1n, period: 10n, deadline: 10n, priority, jitter: 0n, blocking: 0n });
  t.deepEqual(
    analysis.solve([2, 2, 2, 1].map(task), { policy: 'fp', preemptive: true, cores: 2, time: 'continuous' }),
    {
      feasible: true,
      exact: false,
      gaveUp: false,
      responses: [2n, 2n, 2n, 3n],
    },
  );
});

test('importing and calling analyze sets up no runtime', (t) => {
  const program = `
    for (const name of ['SharedArrayBuffer', 'Atomics']) delete globalThis[name];
    const before = Reflect.ownKeys(globalThis).length;
    const { analyze } = await import('escapement/analysis');
    console.log(analyze([{ cost: 1, period: 2 }]).feasible, Reflect.ownKeys(globalThis).length - before);`;
  t.is(
    execFileSync(process.execPath, ['--input-type=module', '-e', program], { encoding: 'utf8' }),
    'true 0\n',
  );
});
