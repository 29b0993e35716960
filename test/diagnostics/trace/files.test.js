import { probePage, testInChromium } from './chromium.js';
import { test } from '../../support/harness.js';
import { traced } from '../../support/tracing/tracing.js';
import { NAMES } from '../../support/tracing/programs/busy.js';

const ARGUMENT = '</h1><b>';
let recorded;

/** One run serves every test. */
function record(t) {
  const started = recorded === undefined && traced(t, 'busy.js', ARGUMENT);
  return (recorded ??= started.ended.then(({ code, stdout, stderr }) => {
    t.deepEqual([code, stderr], [0, '']);
    return { stats: JSON.parse(stdout), events: started.trace().traceEvents, page: started.read('r.html') };
  }));
}

test('the trace is well formed: slices on a thread follow each other, and async ones are paired', async (t) => {
  const { events } = await record(t);
  const [ends, open] = [new Map(), new Map()];
  for (const { ph, pid, tid, ts, dur, name, id2 } of events) {
    t.true(
      [pid, tid, ts].every(Number.isInteger) && ts >= 0 && typeof name === 'string' && 'MXbeiC'.includes(ph),
    );
    if (ph === 'X') t.true(dur > 0 && ts === (ends.get(tid) ?? ts));
    if (ph === 'X') ends.set(tid, ts + dur);
    if (ph === 'b') open.set(id2.local, ts);
    if (ph === 'e') t.true(ts >= open.get(id2.local) && open.delete(id2.local));
  }
  t.is(open.size, 0);
});

test("the trace agrees with the thread's own statistics, and has the names as they were given", async (t) => {
  const { events, stats } = await record(t);
  const tidOf = (name) => events.find((each) => each.name === 'thread_name' && each.args.name === name).tid;
  const of = (thread, name) =>
    events.filter((each) => each.tid === tidOf(thread) && each.name === name && each.ph !== 'e');
  const sum = (marks) => marks.reduce((total, { args }) => total + (args?.count ?? 1), 0);
  t.deepEqual(
    ['', 'release: ', 'miss: '].map((prefix) => sum(of(NAMES.thread, prefix + NAMES.thread))),
    [stats.completed, stats.completed, stats.misses],
  );
  t.true(stats.misses >= 3);
  t.is(of(NAMES.thread, `blocked for lock “${NAMES.lock}”, held by “main”`).length, 1);
  t.is(of(NAMES.thread, `blocked for room in buffer “${NAMES.buffer}”`).length, 1);
  t.is(of('main', `main: awaiting the end of thread “${NAMES.thread}”`).length, 1);
  t.is(of('main', NAMES.handler).length, 1);
  const depths = events
    .filter(({ ph, name }) => ph === 'C' && name === NAMES.buffer)
    .map(({ args }) => args.depth);
  t.deepEqual([depths[0], Math.max(...depths), depths.at(-1)], [0, 2, 0]);
});

testInChromium(
  'in Chromium, the report draws threads, depths and histograms, and names stay text',
  async (t) => {
    const found = await probePage(t, (await record(t)).page);
    const row = (name) => found.rows.find((each) => each.name === name);
    t.like(found, { injected: 0, requests: 0 });
    t.true(found.title.includes(ARGUMENT));
    for (const color of ['blocked', 'job', 'miss']) t.true(row(NAMES.thread).colors.includes(color), color);
    for (const color of ['running', 'release']) t.true(row('main').colors.includes(color), color);
    t.true(row(NAMES.buffer).colors.includes('full'));
    t.true(row(NAMES.thread).tips.some((tip) => tip.startsWith(`job of ${NAMES.thread}: `)));
    t.true(row(NAMES.buffer).tips.includes('depth 0 of 2'));
    for (const title of [
      `${NAMES.thread}: release to start`,
      `${NAMES.handler}: release to end`,
      `Waits for lock “${NAMES.lock}”`,
    ]) {
      t.true(found.histograms.includes(title), title);
    }
    t.true(found.bars >= found.histograms.length);
    t.not(found.ranges[0], found.ranges[1]);
    t.regex(found.dump, /^"main" #0: running/);
  },
);
