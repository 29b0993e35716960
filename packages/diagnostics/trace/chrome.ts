/**
 * A timeline in Chrome's trace-event format. Slices on one thread must nest, so a thread's own track has only its states,
 * which never overlap. Jobs and async calls may overlap, so they are async slices.
 */
import { type Mark, type Span, STATES, type ThreadTrack, type Timeline } from '../report/index.ts';

type TraceEvent = Record<string, unknown>;

function* eventsOfThread(track: ThreadTrack, tid: number, texts: readonly string[]): Generator<TraceEvent> {
  yield { ph: 'M', tid, name: 'thread_name', args: { name: track.name } };
  yield { ph: 'M', tid, name: 'thread_sort_index', args: { sort_index: tid } };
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
  for (const [i, track] of threads.entries()) yield* eventsOfThread(track, i + 1, texts);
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
