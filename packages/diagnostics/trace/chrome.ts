/**
 * A timeline in Chrome's trace-event format. Slices on one thread must nest, so a thread's own track has only its states,
 * which never overlap. Jobs and async calls may overlap, so they are async slices. Perfetto lists async slices by
 * name, away from their thread, so a pool worker's calls go on tracks that follow the worker's own.
 */
import { type Call, type Mark, type Span, STATES, type ThreadTrack, type Timeline } from '../report/index.ts';

type TraceEvent = Record<string, unknown>;

function* trackHeader(tid: number, name: string): Generator<TraceEvent> {
  yield { ph: 'M', tid, name: 'thread_name', args: { name } };
  yield { ph: 'M', tid, name: 'thread_sort_index', args: { sort_index: tid } };
}

/** Divides a worker's calls among tracks, so that any two calls on a track are either nested or apart. */
function nestedTracks(calls: readonly Call[]): Call[][] {
  const tracks: { calls: Call[]; openEnds: number[] }[] = [];
  for (const call of calls) {
    const [start, end] = call;
    let track = tracks.find(({ openEnds }) => {
      while (openEnds.length > 0 && openEnds.at(-1)! <= start) openEnds.pop();
      return end <= (openEnds.at(-1) ?? Infinity);
    });
    if (track === undefined) tracks.push((track = { calls: [], openEnds: [] }));
    track.calls.push(call);
    track.openEnds.push(end);
  }
  return tracks.map((track) => track.calls);
}

function* eventsOfCalls(
  calls: readonly Call[],
  tid: number,
  texts: readonly string[],
): Generator<TraceEvent> {
  for (const [ts, end, task, pool, waitedUs, ending] of calls) {
    const args = { pool: texts[pool], waitedMs: waitedUs / 1e3, ending };
    yield { ph: 'X', tid, ts, dur: end - ts, cat: 'call', name: texts[task], args };
  }
}

function* eventsOfThread(track: ThreadTrack, tid: number, texts: readonly string[]): Generator<TraceEvent> {
  yield* trackHeader(tid, track.name);
  for (const [ts, end, text, state] of track.stretches) {
    yield { ph: 'X', tid, ts, dur: end - ts, cat: STATES[state], name: texts[text] };
  }
  function* spans(list: readonly Span[], cat: string, prefix: string): Generator<TraceEvent> {
    for (const [i, [start, end, text]] of list.entries()) {
      const common = { tid, cat, name: prefix + texts[text], id2: { local: `${cat}-${tid}-${i}` } };
      yield { ph: 'b', ts: start, ...common };
      yield { ph: 'e', ts: end, ...common };
    }
  }
  function* marks(list: readonly Mark[], cat: string): Generator<TraceEvent> {
    for (const [ts, text, count] of list) {
      yield {
        ph: 'i',
        s: 't',
        tid,
        ts,
        cat,
        name: `${cat}: ${texts[text]}`,
        args: count > 1 ? { count } : undefined,
      };
    }
  }
  yield* spans(track.jobs, 'job', '');
  yield* spans(track.awaits, 'await', `${track.name}: `);
  yield* marks(track.releases, 'release');
  yield* marks(track.misses, 'miss');
  yield* marks(track.overruns, 'overrun');
}

function* eventsOf({ command, start, texts, threads, buffers, dropped }: Timeline): Generator<TraceEvent> {
  yield { ph: 'M', name: 'process_name', args: { name: command } };
  let tid = 0;
  for (const track of threads) {
    yield* eventsOfThread(track, ++tid, texts);
    for (const [i, calls] of nestedTracks(track.calls).entries()) {
      yield* trackHeader(++tid, `${track.name}: calls${i === 0 ? '' : ` (${i + 1})`}`);
      yield* eventsOfCalls(calls, tid, texts);
    }
  }
  for (const { name, samples, end } of buffers) {
    const last = samples.slice(-1).map(([, depth]) => [end, depth]);
    for (const [ts, depth] of [...samples, ...last])
      yield { ph: 'C', ts, cat: 'buffer', name, args: { depth } };
  }
  for (const name of dropped) yield { ph: 'i', s: 'p', ts: start, cat: 'dropped', name };
}

/** Yields the text of the trace file, in parts. */
export function* traceEvents(timeline: Timeline): Generator<string> {
  let before = '{"traceEvents":[\n';
  for (const event of eventsOf(timeline)) {
    yield before + JSON.stringify({ pid: 1, tid: 1, ts: 0, ...event });
    before = ',\n';
  }
  const { command, outcome, totals, dropped, dump } = timeline;
  yield `\n],\n"otherData":${JSON.stringify({ command, outcome, ...totals, dropped, dump })}}\n`;
}
