// Sets that are too large to search, and in which the analysis skips the most jobs. They are compared with a naive
// calculation of every case, and with random schedules.
import test from 'ava';
import fc from 'fast-check';
import { analyze } from 'escapement/analysis';
import { mapTimes, MODELS, responsesOf, runs, taskSets, titleOf } from './task-sets.js';

const sum = (tasks, term) => tasks.reduce((total, task) => total + term(task), 0);
const jobsBy = ({ period, jitter }, instant) => Math.floor((instant + jitter) / period) + 1;
const loadOf = (tasks) => sum(tasks, ({ cost, period }) => cost / period);

function fixedPoint(next) {
  let time = 0;
  while (next(time) > time) time = next(time);
  return time;
}

/** Tries every arrival of the task's job in the longest busy period, in discrete time. */
function naiveResponse(own, tasks, { policy, preemptive }) {
  const others = tasks.filter((task) => task !== own);
  const longest = (some, length) => Math.max(0, ...some.map(length));
  const stall = longest(tasks, ({ cost, blocking }) => cost + blocking);
  const busy = fixedPoint((time) => stall + sum(tasks, (task) => jobsBy(task, time) * task.cost));
  const tail = preemptive ? 1 : own.cost;
  let worst = 0;
  for (let arrival = -own.jitter; arrival < busy; arrival++) {
    const lastAhead = (task) =>
      policy === 'edf'
        ? arrival + own.deadline - task.deadline
        : task.priority >= own.priority
          ? Infinity
          : -Infinity;
    const ahead = others.filter((task) => lastAhead(task) >= -task.jitter);
    const blocking = Math.max(
      longest(policy === 'edf' ? [own, ...ahead] : [own], (task) => task.blocking),
      longest(others, (task) => (preemptive || ahead.includes(task) ? 0 : task.cost - 1)),
    );
    const before = blocking + jobsBy(own, arrival) * own.cost - tail;
    const start = fixedPoint(
      (time) => before + sum(ahead, (task) => jobsBy(task, Math.min(time, lastAhead(task))) * task.cost),
    );
    worst = Math.max(worst, start + tail - arrival);
  }
  return worst;
}

for (const model of MODELS) {
  test(`one core, ${titleOf(model)}: skips no job that matters`, (t) => {
    const sets = taskSets({ sizes: [3, 8], longestPeriod: 90 })
      .map((tasks) => tasks.filter(({ period, deadline }) => period + deadline < Infinity))
      .filter((tasks) => loadOf(tasks) < 0.97);
    const agrees = (tasks) => {
      const result = analyze(tasks, { ...model, time: 'discrete' });
      const expected = tasks.map((task) => naiveResponse(task, tasks, model));
      const feasible = expected.every((time, i) => time <= tasks[i].deadline);
      return result.feasible === feasible && responsesOf(result).every((time, i) => time === expected[i]);
    };
    t.notThrows(() => fc.assert(fc.property(sets, agrees), runs(100)));
  });
}

/** The longest response times in one schedule, with random gaps, jitter, costs and ties. */
function simulate(tasks, { policy, preemptive, cores }, seed, ticks) {
  const random = () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;
  const upTo = (most) => Math.floor(random() * (most + 1));
  const queues = tasks.map((task) => {
    const jobs = [];
    for (
      let arrival = upTo(5);
      arrival < ticks;
      arrival += task.period + (random() < 0.8 ? 0 : upTo(task.period))
    ) {
      const most = task.cost + task.blocking;
      jobs.push({
        task,
        arrival,
        release: arrival + upTo(1) * task.jitter,
        left: random() < 0.9 ? most : 1 + upTo(most - 1),
      });
      if (task.period === Infinity) break;
    }
    return jobs;
  });
  const urgency = ({ task, arrival }) => (policy === 'fp' ? task.priority : -arrival - task.deadline);
  const worst = tasks.map(() => 0);
  for (let now = 0; now < ticks; now++) {
    const ready = queues.flatMap(([job], index) =>
      job?.release <= now ? [{ job, index, tieBreak: random() }] : [],
    );
    const holds = ({ job }) => Number(!preemptive && job.started === true);
    ready.sort((a, b) => holds(b) - holds(a) || urgency(b.job) - urgency(a.job) || a.tieBreak - b.tieBreak);
    for (const [rank, { job, index }] of ready.entries()) {
      worst[index] = Math.max(worst[index], now + 1 - job.arrival);
      if (rank >= cores) continue;
      job.started = true;
      if (--job.left === 0) queues[index].shift();
    }
  }
  return worst;
}

for (const model of MODELS) {
  test(`several cores, ${titleOf(model)}: bounds hold in random schedules`, (t) => {
    let bounded = 0;
    const sets = taskSets({ sizes: [5, 9], longestPeriod: 24, cores: 1.6 });
    const holds = (tasks, cores, seed) => {
      const bounds = responsesOf(analyze(tasks, { ...model, cores, time: 'discrete' }));
      bounded += bounds.filter(Number.isFinite).length;
      return simulate(tasks, { ...model, cores }, seed, 600).every((time, i) => time <= bounds[i]);
    };
    fc.assert(
      fc.property(sets, fc.integer({ min: 2, max: 4 }), fc.integer({ min: 1, max: 2 ** 30 }), holds),
      runs(60),
    );
    t.true(bounded > 60);
  });

  test(`${titleOf(model)}: the unit changes nothing, nor does asking for the verdict alone`, (t) => {
    const sets = taskSets({ sizes: [3, 6], longestPeriod: 30, cores: 1.3 });
    const isSame = (tasks, cores, factor, power) => {
      const plain = analyze(tasks, { ...model, cores });
      const inUnit = (time) => Number(`${time * factor}e${power}`);
      const scaled = analyze(mapTimes(tasks, inUnit), { ...model, cores });
      const alone = analyze(tasks, { ...model, cores, responseTimes: false });
      const isClose = (time, i) => {
        const expected = plain.tasks[i].responseTime * inUnit(1);
        return time === expected || Math.abs(time / expected - 1) < 1e-14;
      };
      const sameVerdict = (other) =>
        ['feasible', 'exact', 'utilization'].every((key) => other[key] === plain[key]);
      return sameVerdict(scaled) && sameVerdict(alone) && responsesOf(scaled).every(isClose);
    };
    const [cores, factor, power] = [
      [1, 3],
      [1, 999],
      [-290, 290],
    ].map(([min, max]) => fc.integer({ min, max }));
    t.notThrows(() => fc.assert(fc.property(sets, cores, factor, power, isSame), runs(60)));
  });
}
