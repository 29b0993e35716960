/** Turns a recording into the timeline that the trace file and the report show. */
import { CallEnding, MAX_WATCHED, TraceField, TraceType, WAIT_KINDS } from '../../memory/index.ts';
import { describeWait, duration, inQuotes, plural } from '../dump/index.ts';
import {
  type BufferTrack,
  type Ending,
  type Span,
  State,
  type ThreadTrack,
  type Timeline,
} from '../report/index.ts';
import { MAX_HISTOGRAMS } from './latencies.ts';
import { MAX_BUFFERS, MAX_THREADS, type Recording } from './recording.ts';
import { flattenStretches } from './stretches.ts';

/** The user's threads come before the runtime's. */
const KIND_ORDER = ['main', 'worker', 'thread', 'lane', 'scheduler'];

const ENDINGS: Record<CallEnding, Ending> = {
  [CallEnding.UNFINISHED]: 'unfinished',
  [CallEnding.RETURNED]: 'returned',
  [CallEnding.THREW]: 'threw',
  [CallEnding.CANCELLED]: 'cancelled',
  [CallEnding.TIMED_OUT]: 'timed out',
  [CallEnding.WORKER_DIED]: 'worker died',
  [CallEnding.UNKNOWN]: 'unknown',
};

class TimelineBuilder {
  readonly texts: string[] = [];
  readonly start: number;
  readonly end: number;
  readonly #recording: Recording;
  readonly #origin: number;
  readonly #textIndexes = new Map<string, number>();
  readonly #threads = new Map<number, ThreadTrack>();
  readonly #buffers = new Map<number, BufferTrack>();
  /** The thread that last ran a job of each name. */
  readonly #runners = new Map<number, ThreadTrack>();
  /** How each call that its worker was terminated for had been cancelled, by the call's thread and token. */
  readonly #terminations = new Map<string, CallEnding>();

  constructor(recording: Recording) {
    const isEmpty = recording.start === Infinity;
    this.#recording = recording;
    this.#origin = isEmpty ? 0 : recording.start;
    this.start = Math.max(Math.round((recording.keptFrom - this.#origin) / 1e3), 0);
    this.end = Math.max(isEmpty ? 0 : Math.round((recording.end - this.#origin) / 1e3), this.start + 1);
    for (const { id, who } of recording.threads.values()) {
      const [kind, name = kind, nodeId = -id] = recording.namesOf(who);
      const lists = {
        stretches: [],
        awaits: [],
        jobs: [],
        calls: [],
        releases: [],
        misses: [],
        overruns: [],
      };
      // A supervisor does not record its work, so it gets no track.
      if (kind !== 'supervisor') this.#threads.set(id, { id: Number(nodeId), name, kind, ...lists });
    }
    for (const [number, { label, capacity, lastDroppedDepth, end }] of recording.buffers) {
      const samples: BufferTrack['samples'] = Number.isNaN(lastDroppedDepth)
        ? []
        : [[this.start, lastDroppedDepth]];
      if (end <= recording.keptFrom) continue;
      this.#buffers.set(number, {
        name: recording.namesOf(label)[0],
        capacity,
        samples,
        end: this.#time(end),
      });
    }
    // The logs of a manager and its worker are drained in no fixed order, so a termination may come after its call.
    for (const record of recording.records()) {
      if (record[TraceField.TYPE] !== TraceType.TERMINATION) continue;
      this.#terminations.set(
        `${record[TraceField.DETAIL]} ${record[TraceField.TOKEN]}`,
        record[TraceField.KIND],
      );
    }
    for (const record of recording.records()) this.#place(record);
  }

  #time(stamp: number): number {
    return Math.min(Math.max(Math.round((stamp - this.#origin) / 1e3), this.start), this.end);
  }

  #text(text: string): number {
    if (!this.#textIndexes.has(text)) this.#textIndexes.set(text, this.texts.push(text) - 1);
    return this.#textIndexes.get(text)!;
  }

  #place(record: Float64Array): void {
    const type: TraceType = record[TraceField.TYPE];
    const [start, end, detail] = [
      this.#time(record[TraceField.START]),
      this.#time(record[TraceField.END]),
      record[TraceField.DETAIL],
    ];
    const [track, names] = [
      this.#threads.get(record[TraceField.THREAD]),
      this.#recording.namesOf(record[TraceField.LABEL]),
    ];
    if (type === TraceType.DEPTH)
      return void this.#buffers.get(record[TraceField.TOKEN])?.samples.push([start, detail]);
    if (type === TraceType.MISS || type === TraceType.OVERRUN) {
      const text = this.#text(names[0]);
      // A handler that misses its deadline while it waits for a lane is not on any thread.
      const owner = this.#threads.get(record[TraceField.TOKEN]) ?? this.#runners.get(text) ?? track;
      return void owner?.[type === TraceType.MISS ? 'misses' : 'overruns'].push([start, text, detail]);
    }
    if (track === undefined || record[TraceField.END] < this.#recording.keptFrom) return;
    if (type === TraceType.LOST)
      track.stretches.push([start, end, this.#text('records lost'), State.UNKNOWN]);
    else if (type === TraceType.LOOP_IDLE)
      track.stretches.push([start, end, this.#text('event loop idle'), State.IDLE]);
    else if (type === TraceType.BLOCK || type === TraceType.AWAIT) this.#placeWait(track, record, start, end);
    else if (type === TraceType.CALL) {
      const [task, pool = task] = names.map((name) => this.#text(name));
      track.calls.push([start, end, task, pool, Math.round(detail / 1e3), this.#endingOf(record)]);
    } else if (type === TraceType.JOB) {
      const text = this.#text(names[0]);
      track.jobs.push([start, end, text]);
      if (detail >= this.#recording.keptFrom) track.releases.push([this.#time(detail), text, 1]);
      this.#runners.set(text, track);
    }
  }

  #endingOf(call: Float64Array): Ending {
    const ending: CallEnding = call[TraceField.KIND];
    const cause = this.#terminations.get(`${call[TraceField.THREAD]} ${call[TraceField.TOKEN]}`);
    if (ending !== CallEnding.WORKER_DIED || cause === undefined) return ENDINGS[ending];
    return cause === CallEnding.TIMED_OUT ? 'timed out, worker terminated' : 'cancelled, worker terminated';
  }

  #placeWait(track: ThreadTrack, record: Float64Array, start: number, end: number): void {
    const kind = WAIT_KINDS[record[TraceField.KIND]];
    if (kind === 'work') return void track.stretches.push([start, end, this.#text('idle'), State.IDLE]);
    const holder = this.#threads.get(record[TraceField.DETAIL]);
    const blocker =
      describeWait(kind, this.#recording.namesOf(record[TraceField.LABEL]).map(inQuotes)) +
      (holder === undefined ? '' : `, held by ${inQuotes(holder.name)}`);
    const isAsync = record[TraceField.TYPE] === TraceType.AWAIT;
    const span: Span = [start, end, this.#text(`${isAsync ? 'awaiting' : 'blocked for'} ${blocker}`)];
    track.stretches.push([...span, isAsync ? State.AWAITING : State.BLOCKED]);
    if (isAsync) track.awaits.push(span);
  }

  threads(): ThreadTrack[] {
    const tracks = [...this.#threads].map(([id, track]) => {
      const { startedAt, endedAt } = this.#recording.threads.get(id)!;
      for (const list of [track.awaits, track.jobs, track.releases, track.misses, track.overruns])
        list.sort((a, b) => a[0] - b[0]);
      // A call is recorded after the calls nested in it. The reversal puts it first even if their times are equal.
      track.calls.reverse().sort((a, b) => a[0] - b[0] || b[1] - a[1]);
      const [start, end, running] = [this.#time(startedAt), this.#time(endedAt), this.#text('running')];
      // The main thread records when its event loop is idle. At other times it is running, even with async calls
      // pending.
      const idlePeriods = track.stretches.filter(([, , , state]) => state === State.IDLE);
      const busy = track.kind === 'main' ? flattenStretches(start, end, idlePeriods, running) : [];
      return { ...track, stretches: flattenStretches(start, end, [...track.stretches, ...busy], running) };
    });
    return tracks
      .filter(({ stretches }) => stretches.length > 0)
      .sort((a, b) => KIND_ORDER.indexOf(a.kind) - KIND_ORDER.indexOf(b.kind) || a.id - b.id);
  }

  /** Numbers the buffers that share a name, because Perfetto would merge counters with the same name. */
  buffers(): BufferTrack[] {
    const uses = new Map<string, number>();
    return [...this.#buffers.values()].map((track) => {
      const use = (uses.get(track.name) ?? 0) + 1;
      uses.set(track.name, use);
      return use === 1 ? track : { ...track, name: `${track.name} (${use})` };
    });
  }
}

function listDropped({ dropped, latencies }: Recording, start: number): string[] {
  const { old, lost, threads, buffers, awaits, unwatched, namesFull } = dropped;
  return [
    old > 0 &&
      `Dropped the oldest ${plural(old, 'record')}, so the timeline starts at ${duration(start)}. The histograms and totals count them.`,
    lost > 0 &&
      `Dropped ${plural(lost, 'record')} that came faster than they could be collected. The timeline marks those gaps, and the totals leave them out.`,
    threads > 0 && `Dropped ${plural(threads, 'ended thread')}, to keep ${MAX_THREADS}.`,
    buffers > 0 && `Dropped ${plural(buffers, 'closed buffer')}, to keep ${MAX_BUFFERS}.`,
    awaits > 0 && `Dropped ${plural(awaits, 'async call')} that never ended, since too many were pending.`,
    unwatched > 0 &&
      `Dropped the depth of ${plural(unwatched, 'buffer')}, since at most ${MAX_WATCHED} are sampled at once. Name or close buffers.`,
    namesFull && 'Dropped the names that came after the first 4 MiB of them. They show as “…”.',
    latencies.overflowed && `Dropped the histograms after the first ${MAX_HISTOGRAMS}.`,
  ].filter((sentence) => sentence !== false);
}

/** Does not change `recording`, so more batches can be added afterwards. */
export function timelineOf(recording: Recording, command: string, outcome: string): Timeline {
  const builder = new TimelineBuilder(recording);
  const { start, end, texts } = builder;
  return {
    command,
    outcome,
    start,
    end,
    texts,
    threads: builder.threads(),
    buffers: builder.buffers(),
    histograms: recording.latencies.histograms(),
    totals: { ...recording.totals },
    dropped: listDropped(recording, start),
    dump: recording.dump,
  };
}
