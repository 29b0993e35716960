import fc from 'fast-check';
import { isDeep } from '../support/helpers.js';

/** Every policy, with and without preemption. */
export const MODELS = ['fp', 'edf'].flatMap((policy) =>
  [true, false].map((preemptive) => ({ policy, preemptive })),
);

export const titleOf = ({ policy, preemptive }) =>
  `${preemptive ? 'preemptive' : 'non-preemptive'} ${policy}`;

export const responsesOf = ({ tasks }) => tasks.map(({ responseTime }) => responseTime);

/** Tasks from rows of [cost, period, deadline, priority, jitter, blocking], of which only the first two are required. */
export const tasksOf = (...rows) =>
  rows.map(([cost, period, deadline, priority, jitter, blocking]) => ({
    cost,
    period,
    deadline,
    priority,
    jitter,
    blocking,
  }));

/** Applies `change` to every time. */
export const mapTimes = (tasks, change) =>
  tasks.map(({ priority, ...times }) => ({
    priority,
    ...Object.fromEntries(
      Object.entries(times).map(([field, time]) => [field, time < Infinity ? change(time) : time]),
    ),
  }));

/** Settings for fast-check. ANALYSIS_EFFORT multiplies the number of cases, and ANALYSIS_SEED picks other cases. */
export const runs = (count) => ({
  seed: Number(process.env.ANALYSIS_SEED ?? 1),
  numRuns: Math.ceil(count * Number(process.env.ANALYSIS_EFFORT ?? (isDeep ? 2 : 0.5))),
});

const between = (min, max) => fc.noBias(fc.integer({ min, max }));
const rarely = (value, usual, odds) =>
  fc.noBias(fc.oneof({ arbitrary: value, weight: 1 }, { arbitrary: usual, weight: odds }));

/**
 * Sets of whole numbers whose utilisation is at most `cores`, and in which each task could meet its deadline alone.
 * `plain` sets have no jitter, blocking or infinite time, no deadline past the period, and deadline-monotonic priorities.
 */
export function taskSets({ sizes: [fewest, most], longestPeriod, cores = 1, plain = false }) {
  const delay = plain ? fc.constant(0) : rarely(between(1, Math.ceil(longestPeriod / 3)), fc.constant(0), 4);
  const task = fc.record({
    period: between(2, longestPeriod),
    weight: between(1, 100),
    deadlinePercent: between(40, plain ? 130 : 220),
    priority: between(0, most),
    jitter: delay,
    blocking: delay,
    infiniteField: plain
      ? fc.constant('')
      : rarely(fc.constantFrom('period', 'deadline'), fc.constant(''), 7),
  });
  const shape = (drafts, percent) => {
    const weights = drafts.reduce((sum, { weight }) => sum + weight, 0);
    return drafts.map(({ period, weight, deadlinePercent, priority, jitter, blocking, infiniteField }) => {
      const share = Math.min(1, (cores * percent * weight) / (100 * weights));
      const cost = Math.max(1, Math.round(period * share));
      const wanted = Math.max(cost + jitter + blocking, Math.round((period * deadlinePercent) / 100));
      const deadline = plain ? Math.min(wanted, period) : wanted;
      const made = {
        cost,
        period,
        deadline,
        priority: plain ? longestPeriod - deadline : priority,
        jitter,
        blocking,
      };
      return infiniteField === '' ? made : { ...made, [infiniteField]: Infinity };
    });
  };
  return fc
    .tuple(fc.noBias(fc.array(task, { minLength: fewest, maxLength: most, size: 'max' })), between(40, 105))
    .map(([drafts, percent]) => shape(drafts, percent))
    .filter((tasks) => tasks.reduce((sum, { cost, period }) => sum + cost / period, 0) <= cores + 1e-9);
}
