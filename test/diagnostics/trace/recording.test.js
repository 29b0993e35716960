import test from 'ava';
import fc from 'fast-check';
import recorder from '../../../dist/internals-trace.js';
import { memory } from '../../../dist/internals.js';
import { range } from '../../support/helpers.js';

const { TraceField, TraceType, WAIT_KINDS } = memory;
const [THREAD, MS] = [1024, 1e6];
const LABELS = [
  [1, ['thread', 'worker', '5']],
  [2, ['jobs']],
];

/** Times are milliseconds. */
function record(type, start, end, more = {}) {
  const fields = {
    TYPE: TraceType[type],
    THREAD,
    THREAD_LABEL: 1,
    LABEL: 2,
    START: start * MS,
    END: end * MS,
    ...more,
  };
  return range(TraceField.SIZE).map((field) => fields[TraceField[field]] ?? 0);
}

function batch(endMs, records) {
  const flat = new Float64Array(records.flat());
  return { stamp: endMs * MS, records: flat, labels: LABELS, unwatched: 0, namesFull: false, dump: null };
}

function timeline(endMs, records, maxRecords = 1000) {
  const recording = new recorder.Recording(maxRecords);
  recording.add(batch(endMs, [record('BIRTH', 0, 0), ...records]));
  return recorder.timelineOf(recording, 'app.js', 'exit code 0');
}

function statesOf({ threads, texts }) {
  return threads[0].stretches.map(
    ([start, end, text]) => `${start / 1000}-${end / 1000} ${texts[text].split(' ')[0]}`,
  );
}

test('a wait that has not ended lasts until its thread dies, or else to the end', (t) => {
  const begun = record('BLOCK', 2, Infinity);
  t.deepEqual(statesOf(timeline(9, [begun])), ['0-2 running', '2-9 blocked']);
  t.deepEqual(statesOf(timeline(9, [begun, record('DEATH', 5, 5, { THREAD: 0 })])), [
    '0-2 running',
    '2-5 blocked',
  ]);
});

test('the main thread awaits only while its event loop is idle, and idle periods that are close together are merged', (t) => {
  const idlePeriods = [record('LOOP_IDLE', 1, 2), record('LOOP_IDLE', 2.1, 4), record('LOOP_IDLE', 6, 8)];
  const recording = new recorder.Recording(10);
  const records = [record('BIRTH', 0, 0), record('AWAIT', 3, Infinity, { TOKEN: 1 }), ...idlePeriods];
  recording.add({ ...batch(8, records), labels: [[1, ['main', 'main', '0']]] });
  const expected = ['0-1 running', '1-3 event', '3-4 awaiting', '4-6 running', '6-8 awaiting'];
  t.deepEqual(statesOf(recorder.timelineOf(recording, '', '')), expected);
});

test('lost records leave a marked gap, and no wait that seems to go on', (t) => {
  const lost = record('LOST', 0, 0, { THREAD: 0, DETAIL: 7 });
  const made = timeline(9, [
    record('AWAIT', 1, Infinity, { TOKEN: 1 }),
    record('BLOCK', 2, 3),
    lost,
    record('BLOCK', 6, 7),
  ]);
  t.deepEqual(statesOf(made), [
    '0-1 running',
    '1-2 awaiting',
    '2-3 blocked',
    '3-6 records',
    '6-7 blocked',
    '7-9 running',
  ]);
  t.regex(made.dropped.join(), /Dropped 7 records/);
});

test('a full recording keeps the newest records and the depth at their start, and its histograms count every record', (t) => {
  const depth = record('DEPTH', 1, Infinity, { TOKEN: 1, KIND: 8, DETAIL: 3 });
  const made = timeline(200, [depth, ...range(100).map((i) => record('BLOCK', 2 * i, 2 * i + 1))], 2);
  t.deepEqual(statesOf(made), [
    '195-196 running',
    '196-197 blocked',
    '197-198 running',
    '198-199 blocked',
    '199-200 running',
  ]);
  t.deepEqual(made.buffers, [{ name: 'jobs', capacity: 8, samples: [[195_000, 3]], end: 200_000 }]);
  t.like(made.histograms, [{ count: 100, p50: 1000, max: 1000 }]);
  t.regex(made.dropped.join(), /Dropped the oldest 99 records, so the timeline starts at 195 ms/);
});

test('ended threads, closed buffers, pending calls and histograms are bounded too', (t) => {
  const recording = new recorder.Recording(10);
  const threads = range(2100).map((i) => record('BIRTH', i, i, { THREAD: 1024 * (i + 1) + 1 }));
  const buffers = range(600).map((i) => record('DEPTH', 0, 1, { TOKEN: i }));
  const calls = range(20_005).map((i) => record('AWAIT', 0, Infinity, { TOKEN: i + 1 }));
  const jobs = range(101).map((i) => record('JOB', 0, 1, { LABEL: 10 + i, TOKEN: -1 }));
  const labels = range(101).map((i) => [10 + i, [`handler ${i}`]]);
  recording.add({ ...batch(3000, [...threads, ...buffers, ...calls, ...jobs]), labels });
  t.deepEqual([recording.threads.size, recording.buffers.size], [2000, 500]);
  t.regex(
    recorder.timelineOf(recording, '', '').dropped.join(),
    /101 ended threads.*100 closed buffers.*5 async calls.*first 200/,
  );
});

test('percentiles are within a tenth', (t) => {
  const [{ p50, p99, max, count }] = timeline(
    2000,
    range(1000).map((i) => record('BLOCK', 0, i + 1)),
  ).histograms;
  t.deepEqual([count, max], [1000, 1e6]);
  t.true(Math.abs(p50 / 500e3 - 1) < 0.1 && Math.abs(p99 / 990e3 - 1) < 0.1);
});

test('however waits overlap, each instant has the state of highest precedence', (t) => {
  const KINDS = { blocked: ['BLOCK', 'fetch'], awaiting: ['AWAIT', 'fetch'], idle: ['AWAIT', 'work'] };
  const waits = fc.array(fc.tuple(fc.constantFrom(...Object.keys(KINDS)), fc.nat(20), fc.nat(10)));
  const agrees = (list) => {
    const records = list.map(([state, start, length]) =>
      record(KINDS[state][0], start, start + length, { KIND: WAIT_KINDS.indexOf(KINDS[state][1]) }),
    );
    const shown = statesOf(timeline(30, records)).flatMap((line) => {
      const [start, end, state] = line.split(/[- ]/);
      return Array(end - start).fill(state);
    });
    const holds = (state, ms) =>
      list.some(([each, start, length]) => each === state && start <= ms && ms < start + length);
    t.deepEqual(
      shown,
      range(30).map((ms) => Object.keys(KINDS).find((state) => holds(state, ms)) ?? 'running'),
    );
  };
  fc.assert(fc.property(waits, agrees), { seed: 1 });
});

test('batches are read whole however the pipe divides them', (t) => {
  const batches = [batch(1, [record('BLOCK', 0, 1)]), batch(2, [])];
  const bytes = Buffer.concat(batches.map(recorder.packBatch));
  for (const size of [1, 3, 100, bytes.length]) {
    const reader = new recorder.BatchReader();
    const chunks = range(Math.ceil(bytes.length / size)).map((i) => bytes.subarray(i * size, (i + 1) * size));
    t.deepEqual(
      chunks.flatMap((chunk) => [...reader.read(chunk)]),
      batches,
    );
  }
});

test('a call whose end was lost is not counted, and a termination explains a death whichever is recorded first', (t) => {
  const { CallEnding } = memory;
  const begun = (start) => record('CALL', start, Infinity, { TOKEN: -7 });
  const lost = record('LOST', 0, 0, { THREAD: 0, DETAIL: 1 });
  const death = record('DEATH', 5, 5, { THREAD: 0 });
  const more = { THREAD: THREAD + 1, TOKEN: -7, DETAIL: THREAD, KIND: CallEnding.CANCELLED };
  const termination = record('TERMINATION', 4, 4, more);
  for (const last of [
    [termination, death],
    [death, termination],
  ]) {
    const { threads, totals } = timeline(9, [begun(1), lost, begun(3), ...last]);
    t.deepEqual(
      threads[0].calls.map((call) => call.at(-1)),
      ['unknown', 'cancelled, worker terminated'],
    );
    t.like(totals, { calls: 1, failedCalls: 1 });
  }
});
