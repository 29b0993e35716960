import test from 'ava';
import { analyze } from 'escapement/analysis';
import { PUBLISHED } from './published-sets.js';
import { responsesOf } from './task-sets.js';

function parse(text) {
  return text.split(/\s+/).map((word, index, { length }) => {
    const [, ...figures] = /^(\d+)\/(\d+)(?:d(\d+))?(?:p(\d+))?(?:j(\d+))?(?:b(\d+))?$/.exec(word);
    const [cost, period, deadline, priority = length - index, jitter, blocking] = figures.map(
      (each) => each && Number(each),
    );
    return { cost, period, deadline, priority, jitter, blocking };
  });
}

for (const [source, sets] of Object.entries(PUBLISHED)) {
  test(`agrees with ${source}`, (t) => {
    for (const { name, tasks, policy, preemptive, cores = 1, feasible, worst = [], atMost = [] } of sets) {
      const result = analyze(parse(tasks), { policy, preemptive, cores, time: 'discrete' });
      const responses = responsesOf(result);
      t.deepEqual([result.feasible, result.exact], [feasible, cores === 1], name);
      for (const [i, time] of worst.entries()) if (time !== null) t.is(responses[i], time, name);
      for (const [i, time] of atMost.entries()) t.true(responses[i] <= time, name);
    }
  });
}
