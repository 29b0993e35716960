import test from 'ava';
import fc from 'fast-check';
import { analyze } from 'escapement/analysis';
import { canMiss, explore } from './exhaustive.js';
import { mapTimes, MODELS, responsesOf, runs, taskSets, titleOf } from './task-sets.js';

/** No search follows a job for longer than this. */
const CUTOFF = 24;

/** Throws, so that fast-check can shrink the case. */
function expect(holds, what, evidence) {
  if (!holds) throw new Error(`${what}: ${JSON.stringify(evidence)}`);
}

/** The worst response times on one core, with blocking as each policy's analysis defines it. */
function searchOneCore(tasks, model, cutoff) {
  const cutoffs = tasks.map(() => cutoff);
  if (model.policy === 'edf') {
    return explore(tasks, model, { cutoffs, blocking: model.preemptive ? 'once' : tasks[0].blocking });
  }
  const lengths = [...new Set(tasks.map(({ blocking }) => blocking))];
  const found = new Map(lengths.map((blocking) => [blocking, explore(tasks, model, { cutoffs, blocking })]));
  return {
    worst: tasks.map(({ blocking }, i) => found.get(blocking).worst[i]),
    complete: [...found.values()].every(({ complete }) => complete),
  };
}

/** Work that cannot be preempted holds up every task alike. */
function forModel(tasks, { policy, preemptive }) {
  return policy === 'edf' && !preemptive
    ? tasks.map((task) => ({ ...task, blocking: tasks[0].blocking }))
    : tasks;
}

/** Checks the analysis against a search at a resolution of `ticksPerUnit`. Returns the verdict, if the search ended. */
function compareOneCore(tasks, model, time, ticksPerUnit) {
  const result = analyze(tasks, { ...model, time });
  const responses = responsesOf(result);
  const search = searchOneCore(
    mapTimes(tasks, (each) => each * ticksPerUnit),
    model,
    CUTOFF,
  );
  // The worst case in continuous time is a limit, which a search falls short of by up to a tick.
  const worst = search.worst.map((each) => Math.ceil(each / ticksPerUnit));
  const evidence = { responses, worst };
  expect(result.exact, 'Not exact', evidence);
  expect(
    worst.every((each, i) => each <= responses[i]),
    'A bound does not hold',
    evidence,
  );
  const misses = (times) => times.some((each, i) => each > tasks[i].deadline);
  expect(result.feasible !== misses(responses), 'The verdict and the response times differ', evidence);
  if (!search.complete) return null;
  expect(
    worst.every((each, i) => each === responses[i]),
    'A bound is not reached',
    evidence,
  );
  return result.feasible;
}

for (const base of MODELS) {
  const model = { ...base, cores: 1 };
  for (const [time, ticksPerUnit, count, sets] of [
    ['discrete', 1, 100, taskSets({ sizes: [2, 3], longestPeriod: 8 })],
    ['continuous', 2, 20, taskSets({ sizes: [2, 3], longestPeriod: 5 })],
  ]) {
    test(`one core, ${titleOf(model)}, ${time}: verdicts and response times are those of a search`, (t) => {
      const verdicts = [];
      const agrees = (tasks) =>
        void verdicts.push(compareOneCore(forModel(tasks, model), model, time, ticksPerUnit));
      fc.assert(fc.property(sets, agrees), runs(count));
      const [feasible, infeasible] = [true, false].map(
        (kind) => verdicts.filter((each) => each === kind).length,
      );
      t.log(
        `${feasible} feasible and ${infeasible} infeasible sets were searched to the end, of ${verdicts.length}`,
      );
      t.true(feasible > 0 && infeasible > 0 && feasible + infeasible > verdicts.length / 2);
    });
  }
}

/** Checks that the bounds hold and that a job can miss if the analysis says so. */
function compareCores(tasks, model, time, ticksPerUnit) {
  const result = analyze(tasks, { ...model, time });
  const responses = responsesOf(result);
  const fine = mapTimes(tasks, (each) => each * ticksPerUnit);
  const evidence = { time, responses };
  if (responses.some(Number.isFinite)) {
    // A task with no bound is followed a little past its deadline, so that its backlog delays the other tasks.
    const cutoffs = responses.map((each, i) =>
      each < Infinity ? each * ticksPerUnit : Math.min(fine[i].deadline + 2, CUTOFF / 2),
    );
    const { worst } = explore(fine, model, { cutoffs, blocking: 'every job' });
    expect(
      worst.every((each, i) => each <= responses[i] * ticksPerUnit),
      'A bound does not hold',
      { ...evidence, worst },
    );
  }
  if (result.feasible) {
    expect(
      result.tasks.every(({ slack }) => slack >= 0),
      'A bound is past its deadline',
      evidence,
    );
  }
  expect(!result.exact || canMiss(fine, model, 'every job', CUTOFF), 'No job misses', evidence);
  return result.feasible;
}

for (const base of MODELS) {
  test(`several cores, ${titleOf(base)}: no job takes longer than its bound`, (t) => {
    for (const [cores, time, ticksPerUnit, count, sizes, longestPeriod] of [
      [2, 'discrete', 1, 25, [3, 3], 7],
      [2, 'discrete', 1, 3, [4, 4], 5],
      [3, 'discrete', 1, 3, [4, 4], 4],
      [2, 'continuous', 2, 8, [3, 3], 4],
    ]) {
      const sets = taskSets({ sizes, longestPeriod, cores });
      const holds = (tasks) => void compareCores(tasks, { ...base, cores }, time, ticksPerUnit);
      t.notThrows(() => fc.assert(fc.property(sets, holds), runs(count)));
    }
  });

  test(`two cores, ${titleOf(base)}: accepts no set that can miss, and many that cannot`, (t) => {
    const model = { ...base, cores: 2 };
    let [feasible, accepted] = [0, 0];
    const isSound = (tasks) => {
      const [proven, misses] = [
        analyze(tasks, { ...model, time: 'discrete' }).feasible,
        canMiss(tasks, model, 0),
      ];
      if (!misses) feasible++;
      if (proven) accepted++;
      return !(proven && misses);
    };
    fc.assert(
      fc.property(taskSets({ sizes: [3, 4], longestPeriod: 8, cores: 2, plain: true }), isSound),
      runs(120),
    );
    t.log(`accepts ${accepted} of ${feasible} feasible sets: ${Math.round((100 * accepted) / feasible)}%`);
    t.true(accepted > 0.4 * feasible);
  });
}
