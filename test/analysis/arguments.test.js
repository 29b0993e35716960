import test from 'ava';
import { analyze } from 'escapement/analysis';

const TYPE = { instanceOf: TypeError, code: 'ERR_INVALID_ARG_TYPE' };
const RANGE = { instanceOf: RangeError, code: 'ERR_OUT_OF_RANGE' };
const good = { cost: 1, period: 10, priority: 1 };

test('a bad number is refused by task and field', (t) => {
  const refuses = (field, value, kind, options) =>
    t.throws(() => analyze([good, { ...good, name: 'radar', [field]: value }], options), {
      ...kind,
      message: new RegExp(`^The ${field} of task 1 \\('radar'\\) `),
    });
  for (const field of ['cost', 'period', 'deadline', 'priority', 'jitter', 'blocking']) {
    for (const value of [NaN, '1', 1n, null, {}]) refuses(field, value, TYPE);
    for (const value of [-1, -Infinity]) refuses(field, value, RANGE);
    if (field !== 'priority') refuses(field, 1.5, RANGE, { time: 'discrete' });
  }
  for (const field of ['cost', 'period', 'priority']) refuses(field, undefined, TYPE);
  for (const field of ['cost', 'priority', 'jitter', 'blocking']) refuses(field, Infinity, RANGE);
  refuses('period', 0, RANGE);
});

test('a bad task is refused by its index', (t) => {
  for (const task of [null, undefined, 3, [1, 10]])
    t.throws(() => analyze([good, task]), { ...TYPE, message: /task 1/ });
  t.throws(() => analyze(Array(1)), { ...TYPE, message: /task 0/ });
  t.throws(() => analyze([{ ...good, wcet: 1 }]), { ...TYPE, message: /'wcet' for task 0/ });
  t.throws(() => analyze([{ ...good, name: 7 }]), { ...TYPE, message: /name of task 0/ });
  for (const tasks of [undefined, good, new Set([good])])
    t.throws(() => analyze(tasks), { ...TYPE, message: /^tasks/ });
  t.throws(() => analyze(Array(10_001).fill(good)), { ...RANGE, message: /at most 10000 tasks/ });
});

test('a bad option is refused by name', (t) => {
  const refuses = (option, value, kind) =>
    t.throws(() => analyze([good], { [option]: value }), { ...kind, message: new RegExp(option) });
  for (const option of ['policy', 'preemptive', 'cores', 'time', 'responseTimes', 'processors']) {
    for (const value of ['rm', null, NaN]) refuses(option, value, TYPE);
  }
  for (const value of [0, -1, 1.5, Infinity]) refuses('cores', value, RANGE);
  for (const options of [null, 'edf', []]) t.throws(() => analyze([good], options), TYPE);
});

test('the arguments are not modified', (t) => {
  const tasks = Object.freeze([Object.freeze({ cost: 1, period: 9 }), Object.freeze({ cost: 1, period: 2 })]);
  t.true(analyze(tasks, Object.freeze({})).feasible);
});
