import ava from 'ava';
import { shutdown } from 'escapement';
import stress from '../../../dist/internals-stress.js';
import { FaultyPool } from './faulty-pool.js';
import { range } from '../../support/helpers.js';

const { auditPool, CallField, Ending, FAULTS, Harness, planPoolRound, PoolHistory, VIOLATIONS } = stress;
const harness = new Harness();

const test = ava.serial;

ava.after.always(() => shutdown({ timeout: 0 }));

const violationsOf = (tally) =>
  Object.fromEntries(VIOLATIONS.filter((name) => tally[name] !== 0).map((name) => [name, tally[name]]));

const PLAIN = {
  seed: 1,
  participants: [{ forms: ['run'], inFlight: 1 }],
  options: { workers: 1, concurrency: 1, grace: 3_600_000 },
  faults: [],
  workerFaults: [],
  work: ['return'],
  keys: 1,
  chances: { key: 0, priority: 0, bytes: 0, abort: 0, timeout: 0 },
  injectingMs: 0,
  faultFreeMs: 0,
};

for (const [flaw, expected] of Object.entries({
  none: {},
  repeat: { duplicated: 2 }, // The task ran twice, and the pool settled a call too many.
  'late result': { torn: 1 },
  skip: { lost: 1 },
  death: { spurious: 1 },
  hang: { stuck: 1 },
})) {
  test(`a pool with the flaw "${flaw}" has the violations ${JSON.stringify(expected)}`, async (t) => {
    const pool = new FaultyPool(flaw, PLAIN.options);
    const { tally } = await harness.runPoolRound(PLAIN, pool, flaw === 'hang' ? 200 : undefined);
    t.deepEqual(violationsOf(tally), expected);
  });
}

const history = new PoolHistory();

/** Audits calls that are given by their `CallField`s. By default each ran once on thread 1, and gave its own result. */
function audit(calls, { plan = PLAIN, kills = 0, replaced = kills } = {}) {
  history.clear();
  for (const call of calls) {
    const id = history.addCall();
    for (const [field, value] of Object.entries({ STARTS: 1, THREAD: 1, ENDING: Ending.OWN_RESULT, ...call }))
      history.set(id, CallField[field], value);
  }
  const settled = calls.filter(({ ENDING }) => ENDING !== Ending.REFUSED).length;
  return violationsOf(auditPool(plan, history, { kills, replaced, settled }));
}

test('the audit finds a call that ran although it was cancelled first, and passes one that had been taken', (t) => {
  const cancelled = { ENDING: Ending.ABORTED, CANCELLED_AT: 5, STARTED_AT: 7 };
  t.deepEqual(audit([{ ...cancelled, PREVIOUS_STAMP: 4 }]), {});
  t.deepEqual(audit([{ ...cancelled, PREVIOUS_STAMP: 6 }]), { uncancelled: 1 });
  t.deepEqual(audit([{ ENDING: Ending.REFUSED }]), { uncancelled: 1 });
  t.deepEqual(audit([{ ENDING: Ending.SETTLED_TWICE }]), { duplicated: 1 });
});

test('the audit finds calls with equal keys that overlap or change places', (t) => {
  const ran = (STARTED_AT, ENDED_AT, more) => ({ KEY: 1, CALLER: 1, STARTED_AT, ENDED_AT, ...more });
  t.deepEqual(audit([ran(1, 2), ran(3, 4)]), {});
  t.deepEqual(audit([ran(1, 3), ran(2, 4, { CALLER: 2 })]), { reordered: 1 });
  t.deepEqual(audit([ran(1, 3), ran(2, 4, { KEY: 2 })]), {});
  t.deepEqual(audit([ran(3, 4), ran(1, 2)]), { reordered: 1 });
  t.deepEqual(audit([ran(3, 4), ran(1, 2, { CALLER: 2 })]), {});
  t.deepEqual(audit([ran(1, 0), ran(2, 3)]), { reordered: 1 });
  t.deepEqual(audit([ran(1, 0), ran(2, 3, { THREAD: 2 })]), {});
});

test('the audit finds an interrupt or an abort that reached a call which was not cancelled', (t) => {
  const injected = { plan: { ...PLAIN, workerFaults: ['interrupt'] } };
  t.deepEqual(audit([{ SAW_INTERRUPT: 1 }]), { spurious: 1 });
  t.deepEqual(audit([{ SAW_INTERRUPT: 1, SAW_ABORT: 1, ENDING: Ending.TIMED_OUT }]), {});
  t.deepEqual(audit([{ SAW_INTERRUPT: 1 }], injected), {});
  t.deepEqual(audit([{ SAW_ABORT: 1 }], injected), { spurious: 1 });
});

test('the audit finds deaths that the kills do not explain', (t) => {
  const died = (THREAD) => ({ ENDING: Ending.WORKER_DIED, THREAD, STARTS: Number(THREAD !== 0) });
  const withGrace = (concurrency) => ({
    plan: { ...PLAIN, options: { concurrency, grace: 10 } },
    replaced: 1,
  });
  t.deepEqual(audit([died(1), died(1), died(0)], { kills: 1 }), {});
  t.deepEqual(audit([died(1), died(2)], { kills: 1 }), { spurious: 1 });
  t.deepEqual(audit([died(0), died(0), died(0)], { kills: 1 }), { spurious: 1 });
  t.deepEqual(audit([died(1)], withGrace(1)), { spurious: 1 });
  t.deepEqual(audit([died(1)], withGrace(2)), {});
});

test('random pool rounds under every fault account for every call', async (t) => {
  const seen = new Set();
  for (let round = 1; round <= 3 || seen.size < 4; round++) {
    const plan = { ...planPoolRound(3, round, FAULTS), injectingMs: 150, faultFreeMs: 5 };
    const { tally, stuckReasons } = await harness.runPoolRound(plan);
    t.deepEqual([violationsOf(tally), stuckReasons], [{}, []], `round ${round}`);
    const { faults, cutShort, poolCalls } = tally;
    for (const [at, count] of [
      faults.kill,
      cutShort.aborted,
      cutShort.timedOut,
      poolCalls.finished,
    ].entries())
      if (count > 0) seen.add(at);
  }
});

test('pool plans are determined by the seed, and with no faults cancel and kill nothing', (t) => {
  t.deepEqual(planPoolRound(5, 7, FAULTS), planPoolRound(5, 7, FAULTS));
  t.notDeepEqual(planPoolRound(6, 7, FAULTS), planPoolRound(5, 7, FAULTS));
  const workOf = (faults) => new Set(range(200).flatMap((round) => planPoolRound(5, round, faults).work));
  t.deepEqual([...workOf(FAULTS)].filter((work) => !workOf([]).has(work)).sort(), [
    'hang',
    'hangAsync',
    'ignore',
  ]);
  for (const { faults, workerFaults, chances } of range(200).map((round) => planPoolRound(5, round, [])))
    t.deepEqual([faults, workerFaults, chances.abort, chances.timeout], [[], [], 0, 0]);
});
