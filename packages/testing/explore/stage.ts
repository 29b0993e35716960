/** The stage's memory, the baton and the log. The layout is in layout.ts. */
import { defaultCodec, encode, Frame } from '../../codec/index.ts';
import { growTo } from '../../memory/index.ts';
import { real, START_MS } from './interpose.ts';
import { Cue, DIRECTOR, Ending, PartWord, Probe, StageWord, type State } from './layout.ts';

const MAX_LOG_BYTES = 2 ** 26;

/** So that a loop which watches the clock comes to an end. */
const READING_MS = 0.0001;

export interface StageMemory {
  readonly words: Int32Array;
  readonly log: SharedArrayBuffer;
}

/** Those from `'step'` on are made only when a schedule is traced. */
export type Entry =
  | [task: number, kind: 'note' | 'result' | 'error', value: unknown]
  | [task: number, kind: 'step', operation: string, inner: string, call: string]
  | [task: number, kind: 'event', text: string];

export class Stage {
  readonly memory: StageMemory;
  readonly words: Int32Array;
  readonly #floats: Float64Array;

  static allocate(): StageMemory {
    const words = new Int32Array(new SharedArrayBuffer(4 * StageWord.SIZE));
    return { words, log: new SharedArrayBuffer(0, { maxByteLength: MAX_LOG_BYTES }) };
  }

  constructor(memory: StageMemory) {
    this.memory = memory;
    this.words = memory.words;
    this.#floats = new Float64Array(memory.words.buffer);
  }

  /** For a new schedule, when every other thread is waiting for the baton. */
  clear(tasks: number): void {
    this.words.fill(0, 0, StageWord.PARTS).fill(0, StageWord.WAITERS, StageWord.OPTIONS);
    this.clock = START_MS;
    for (let task = 0; task < tasks; task++) {
      this.words.fill(0, this.partAt(task) + PartWord.STATE, this.partAt(task + 1));
      this.setDeadline(task, Infinity);
    }
  }

  partAt(task: number): number {
    return StageWord.PARTS + task * PartWord.SIZE;
  }

  stateOf(task: number): State {
    return this.words[this.partAt(task) + PartWord.STATE];
  }

  setState(task: number, state: State): void {
    this.words[this.partAt(task) + PartWord.STATE] = state;
  }

  deadlineOf(task: number): number {
    return this.#floats[this.partAt(task) / 2 + PartWord.DEADLINE_WIDE];
  }

  setDeadline(task: number, deadlineMs: number): void {
    this.#floats[this.partAt(task) / 2 + PartWord.DEADLINE_WIDE] = deadlineMs;
  }

  get clock(): number {
    return this.#floats[StageWord.CLOCK_WIDE];
  }

  set clock(ms: number) {
    this.#floats[StageWord.CLOCK_WIDE] = ms;
  }

  /** It stands still in a probe, or a waiter whose time is nearly up would seem to have been owed a wake-up. */
  readClock(afterMs = READING_MS): number {
    return (this.clock += this.words[StageWord.PROBE] === Probe.UNDER_WAY ? 0 : afterMs);
  }

  /** Returns whom to give the baton to. */
  end(ending: Ending, culprit = 0): number {
    if (this.words[StageWord.ENDING] !== Ending.NONE) return DIRECTOR;
    this.words[StageWord.ENDING] = ending;
    this.words[StageWord.CULPRIT] = culprit;
    return DIRECTOR;
  }

  cue(part: number, cue: Cue): void {
    real.store(this.words, this.partAt(part) + PartWord.BATON, cue);
    real.notify(this.words, this.partAt(part) + PartWord.BATON);
  }

  /** NONE if the time ran out. */
  awaitCue(part: number, timeoutMs = Infinity): Cue {
    const at = this.partAt(part) + PartWord.BATON;
    // The notify that goes with an earlier cue can come late.
    while (real.wait(this.words, at, Cue.NONE, timeoutMs) === 'ok');
    return real.exchange(this.words, at, Cue.NONE);
  }

  /** An entry is `| format | size | payload |`. It outlives its task. */
  log(entry: Entry): void {
    const [frame, at] = [new Frame(), this.words[StageWord.LOG_BYTES]];
    encode(defaultCodec, entry, frame, MAX_LOG_BYTES - 8 - at, "what is left of a schedule's 64 MiB log");
    const end = at + 8 + frame.size;
    growTo(this.memory.log, Math.min(2 * end, MAX_LOG_BYTES));
    const bytes = Buffer.from(this.memory.log, at, 8 + frame.size);
    bytes.writeInt32LE(frame.format, 0);
    bytes.writeInt32LE(frame.size, 4);
    bytes.set(frame.payload().subarray(0, frame.size), 8);
    this.words[StageWord.LOG_BYTES] = end;
  }

  /** For the trace. */
  tell(task: number, text: string): void {
    if (this.words[StageWord.TRACING] === 1) this.log([task, 'event', text]);
  }

  readLog(): Entry[] {
    const [bytes, entries] = [
      Buffer.from(this.memory.log, 0, this.words[StageWord.LOG_BYTES]),
      [] as Entry[],
    ];
    for (let at = 0, size; at < bytes.length; at += 8 + size) {
      const frame = new Frame(0);
      size = bytes.readInt32LE(at + 4);
      frame.receive(bytes.readInt32LE(at), size).set(bytes.subarray(at + 8, at + 8 + size));
      entries.push(defaultCodec.read(frame) as Entry);
    }
    return entries;
  }
}
