/** Turns a recording into what the files show. */
import { MAX_WATCHED, TraceField, TraceType, WAIT_KINDS } from '../../memory/index.ts';
import { describeWait, duration, inQuotes, plural } from '../dump/index.ts';
import { type BufferLine, type Span, State, type ThreadLine, type Timeline } from '../report/index.ts';
import { MAX_HISTOGRAMS } from './latencies.ts';
import { MAX_BUFFERS, MAX_THREADS, type Recording } from './recording.ts';
import { divide } from './stretches.ts';

/** The user's threads come before the runtime's. */
const ORDER = ['main', 'worker', 'thread', 'lane', 'scheduler'];

class Builder {
  readonly texts: string[] = [];
  readonly start: number;
  readonly end: number;
  readonly #recording: Recording;
  readonly #origin: number;
  readonly #numbers = new Map<string, number>();
  readonly #threads = new Map<number, ThreadLine>();
  readonly #buffers = new Map<number, BufferLine>();
  /** The thread that last ran a job of each name. */
  readonly #runners = new Map<number, ThreadLine>();

  constructor(recording: Recording) {
    const isEmpty = recording.start === Infinity;
    this.#recording = recording;
    this.#origin = isEmpty ? 0 : recording.start;
    this.start = Math.max(Math.round((recording.keptFrom - this.#origin) / 1e3), 0);
    this.end = Math.max(isEmpty ? 0 : Math.round((recording.end - this.#origin) / 1e3), this.start + 1);
    for (const { id, who } of recording.lives.values()) {
      const [kind, name = kind, nodeId = -id] = recording.namesOf(who);
      const lists = { stretches: [], awaits: [], jobs: [], releases: [], misses: [], overruns: [] };
      // A supervisor says nothing of its work.
      if (kind !== 'supervisor') this.#threads.set(id, { id: Number(nodeId), name, kind, ...lists });
    }
    for (const [number, { label, capacity, earlier, end }] of recording.gauges) {
      const samples: BufferLine['samples'] = Number.isNaN(earlier) ? [] : [[this.start, earlier]];
      if (end <= recording.keptFrom) continue;
      this.#buffers.set(number, {
        name: recording.namesOf(label)[0],
        capacity,
        samples,
        end: this.#time(end),
      });
    }
    for (const record of recording.records()) this.#place(record);
  }

  #time(stamp: number): number {
    return Math.min(Math.max(Math.round((stamp - this.#origin) / 1e3), this.start), this.end);
  }

  #text(text: string): number {
    if (!this.#numbers.has(text)) this.#numbers.set(text, this.texts.push(text) - 1);
    return this.#numbers.get(text)!;
  }

  #place(record: Float64Array): void {
    const type: TraceType = record[TraceField.TYPE];
    const [start, end, detail] = [
      this.#time(record[TraceField.START]),
      this.#time(record[TraceField.END]),
      record[TraceField.DETAIL],
    ];
    const [line, names] = [
      this.#threads.get(record[TraceField.THREAD]),
      this.#recording.namesOf(record[TraceField.LABEL]),
    ];
    if (type === TraceType.DEPTH)
      return void this.#buffers.get(record[TraceField.TOKEN])?.samples.push([start, detail]);
    if (type === TraceType.MISS || type === TraceType.OVERRUN) {
      const text = this.#text(names[0]);
      // A pooled handler that misses while it waits for a lane has no thread.
      const owner = this.#threads.get(record[TraceField.TOKEN]) ?? this.#runners.get(text) ?? line;
      return void owner?.[type === TraceType.MISS ? 'misses' : 'overruns'].push([start, text, detail]);
    }
    if (line === undefined || record[TraceField.END] < this.#recording.keptFrom) return;
    if (type === TraceType.LOST) line.stretches.push([start, end, this.#text('records lost'), State.UNKNOWN]);
    else if (type === TraceType.LULL)
      line.stretches.push([start, end, this.#text('event loop idle'), State.IDLE]);
    else if (type !== TraceType.JOB) this.#placeWait(line, record, start, end);
    else {
      const text = this.#text(names[0]);
      line.jobs.push([start, end, text]);
      if (detail >= this.#recording.keptFrom) line.releases.push([this.#time(detail), text, 1]);
      this.#runners.set(text, line);
    }
  }

  #placeWait(line: ThreadLine, record: Float64Array, start: number, end: number): void {
    const kind = WAIT_KINDS[record[TraceField.KIND]];
    if (kind === 'work') return void line.stretches.push([start, end, this.#text('idle'), State.IDLE]);
    const holder = this.#threads.get(record[TraceField.DETAIL]);
    const object =
      describeWait(kind, this.#recording.namesOf(record[TraceField.LABEL]).map(inQuotes)) +
      (holder === undefined ? '' : `, held by ${inQuotes(holder.name)}`);
    const isAsync = record[TraceField.TYPE] === TraceType.AWAIT;
    const span: Span = [start, end, this.#text(`${isAsync ? 'awaiting' : 'blocked for'} ${object}`)];
    line.stretches.push([...span, isAsync ? State.AWAITING : State.BLOCKED]);
    if (isAsync) line.awaits.push(span);
  }

  threads(): ThreadLine[] {
    const lines = [...this.#threads].map(([id, line]) => {
      const { born, died } = this.#recording.lives.get(id)!;
      for (const list of [line.awaits, line.jobs, line.releases, line.misses, line.overruns])
        list.sort((a, b) => a[0] - b[0]);
      const [start, end, running] = [this.#time(born), this.#time(died), this.#text('running')];
      // The main thread records its lulls, so between them it is known to run, whatever calls it has pending.
      const lulls = line.stretches.filter(([, , , state]) => state === State.IDLE);
      const busy = line.kind === 'main' ? divide(start, end, lulls, running) : [];
      return { ...line, stretches: divide(start, end, [...line.stretches, ...busy], running) };
    });
    return lines
      .filter(({ stretches }) => stretches.length > 0)
      .sort((a, b) => ORDER.indexOf(a.kind) - ORDER.indexOf(b.kind) || a.id - b.id);
  }

  /** Perfetto would take counters of the same name for one. */
  buffers(): BufferLine[] {
    const uses = new Map<string, number>();
    return [...this.#buffers.values()].map((line) => {
      const use = (uses.get(line.name) ?? 0) + 1;
      uses.set(line.name, use);
      return use === 1 ? line : { ...line, name: `${line.name} (${use})` };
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

/** The recording can go on afterwards. */
export function timelineOf(recording: Recording, command: string, outcome: string): Timeline {
  const builder = new Builder(recording);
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
