import { probePage, testInChromium } from './chromium.js';
import { test } from '../../support/harness.js';
import { HOLD_MS, POOL, TASK } from '../../support/tracing/programs/pool.js';
import { traced } from '../../support/tracing/tracing.js';

const WORKER = `${POOL}, worker 0`;
let recorded;

/** One run serves every test. */
function record(t) {
  const started = recorded === undefined && traced(t, 'pool.js');
  return (recorded ??= started.ended.then(({ code, stderr }) => {
    t.deepEqual([code, stderr], [0, '']);
    const { traceEvents: events, otherData } = started.trace();
    const tracks = new Map(
      events.filter(({ name }) => name === 'thread_name').map(({ tid, args }) => [tid, args.name]),
    );
    const calls = events
      .filter(({ cat }) => cat === 'call')
      .map(({ tid, name, ts, dur, args }) => ({
        tid,
        track: tracks.get(tid),
        name,
        ts,
        end: ts + dur,
        ...args,
      }))
      .sort((a, b) => a.ts - b.ts);
    return { events, otherData, tracks, calls, page: started.read('r.html') };
  }));
}

test("each call is a slice after its worker's track, with its task's name and how it ended", async (t) => {
  const { calls, tracks, otherData } = await record(t);
  t.deepEqual(
    calls.map(({ pool, name, ending }) => [pool, name, ending]),
    [
      ...['hold', TASK, TASK, TASK, 'nest', 'nest', 'nest'].map((name) => [POOL, name, 'returned']),
      [POOL, 'fail', 'threw'],
      [POOL, 'sleep', 'timed out'],
      [POOL, 'abortable', 'cancelled'],
      [POOL, 'missing.js', 'threw'],
      [POOL, 'exit', 'worker died'],
      ['other', 'ready()', 'returned'],
      ['other', 'overlap', 'returned'],
      ['other', 'overlap', 'returned'],
      ['other', 'spin', 'timed out, worker terminated'],
      ['other', 'hold', 'unfinished'],
    ],
  );
  t.deepEqual([tracks.get(calls[0].tid - 1), calls[0].track], [WORKER, `${WORKER}: calls`]);
  t.like(otherData, { calls: 16, failedCalls: 6 });
  t.regex(otherData.dump, /in a call of "hold": .*\npool "other": 1 worker, 1 busy, 0 calls queued$/s);
});

test('nested calls share a track, and calls that overlap in part do not', async (t) => {
  const { calls } = await record(t);
  const nested = calls.filter(({ name }) => name === 'nest');
  for (const [i, inner] of nested.slice(1).entries())
    t.true(inner.tid === nested[i].tid && inner.ts > nested[i].ts && inner.end < nested[i].end);
  const [first, second] = calls.filter(({ name }) => name === 'overlap');
  t.true(second.ts < first.end && first.end < second.end);
  t.deepEqual([first.track, second.track], ['other, worker 0: calls', 'other, worker 0: calls (2)']);
});

test('a call has its wait, the queue is a counter, and a worker is not idle during a call', async (t) => {
  const { calls, events } = await record(t);
  const [held, queued] = calls;
  t.true(queued.waitedMs >= HOLD_MS - 2 && queued.waitedMs <= (queued.ts - held.ts + 2) / 1000);
  const depths = events
    .filter(({ ph, name }) => ph === 'C' && name === `queue of pool ${POOL}`)
    .map(({ args }) => args.depth);
  t.deepEqual([Math.max(...depths), depths.at(-1)], [3, 0]);
  const { tid, ts, end } = calls.find(({ name }) => name === 'overlap');
  const middle = (ts + end) / 2;
  const state = events.find(
    (each) => each.ph === 'X' && each.tid === tid - 1 && each.ts <= middle && middle < each.ts + each.dur,
  );
  t.not(state.cat, 'idle');
});

testInChromium(
  'in Chromium, the report draws calls, the queue and their histograms, and names stay text',
  async (t) => {
    const found = await probePage(t, (await record(t)).page);
    const [worker, queue] = [WORKER, `queue of pool ${POOL}`].map((name) =>
      found.rows.find((row) => row.name === name),
    );
    t.like(found, { injected: 0, requests: 0 });
    for (const color of ['call', 'failed']) t.true(worker.colors.includes(color), color);
    t.true(
      worker.tips.some((tip) => tip.startsWith(`call of ${TASK}: waited `) && tip.endsWith(', returned')),
    );
    t.true(worker.tips.some((tip) => /^call of sleep: waited .*, ran .*, timed out$/.test(tip)));
    t.true(queue.colors.includes('full') && queue.tips.includes('depth 3 of 3'));
    for (const time of ['Wait', 'Run'])
      t.true(found.histograms.includes(`${time} time of ${TASK} on pool “${POOL}”`));
  },
);
