/** The state that the threads of one exploration share: task states, the clock, commands and the log. See layout.ts. */
import { defaultCodec, encode, Frame } from '../../codec/index.ts';
import { growTo } from '../../memory/index.ts';
import { real, START_MS } from './interpose.ts';
import { Command, CONTROLLER, Ending, TaskWord, Probe, ExecutionWord, type State } from './layout.ts';

const MAX_LOG_BYTES = 2 ** 26;

/** Each reading advances the clock by this much, so that a loop which polls the clock ends. */
const CLOCK_READ_MS = 0.0001;

export interface ExecutionMemory {
  readonly words: Int32Array;
  readonly log: SharedArrayBuffer;
}

/** `'step'` and `'event'` entries are logged only when a schedule is traced. */
export type LogEntry =
  | [task: number, kind: 'note' | 'result' | 'error', value: unknown]
  | [task: number, kind: 'step', operation: string, inner: string, call: string]
  | [task: number, kind: 'event', text: string];

export class ExecutionState {
  readonly memory: ExecutionMemory;
  readonly words: Int32Array;
  readonly #floats: Float64Array;

  static allocate(): ExecutionMemory {
    const words = new Int32Array(new SharedArrayBuffer(4 * ExecutionWord.SIZE));
    return { words, log: new SharedArrayBuffer(0, { maxByteLength: MAX_LOG_BYTES }) };
  }

  constructor(memory: ExecutionMemory) {
    this.memory = memory;
    this.words = memory.words;
    this.#floats = new Float64Array(memory.words.buffer);
  }

  /** Resets the state for a new schedule. Every other thread must be waiting for a command. */
  clear(tasks: number): void {
    this.words.fill(0, 0, ExecutionWord.TASKS).fill(0, ExecutionWord.WAITERS, ExecutionWord.OPTIONS);
    this.clock = START_MS;
    for (let task = 0; task < tasks; task++) {
      this.words.fill(0, this.taskAt(task) + TaskWord.STATE, this.taskAt(task + 1));
      this.setDeadline(task, Infinity);
    }
  }

  taskAt(task: number): number {
    return ExecutionWord.TASKS + task * TaskWord.SIZE;
  }

  stateOf(task: number): State {
    return this.words[this.taskAt(task) + TaskWord.STATE];
  }

  setState(task: number, state: State): void {
    this.words[this.taskAt(task) + TaskWord.STATE] = state;
  }

  deadlineOf(task: number): number {
    return this.#floats[this.taskAt(task) / 2 + TaskWord.DEADLINE_WIDE];
  }

  setDeadline(task: number, deadlineMs: number): void {
    this.#floats[this.taskAt(task) / 2 + TaskWord.DEADLINE_WIDE] = deadlineMs;
  }

  get clock(): number {
    return this.#floats[ExecutionWord.CLOCK_WIDE];
  }

  set clock(ms: number) {
    this.#floats[ExecutionWord.CLOCK_WIDE] = ms;
  }

  /**
   * Advances the clock by `afterMs`, and returns it. The clock stands still during a probe. Otherwise a waiter that is
   * close to its deadline could time out, which would look like a lost wake-up.
   */
  readClock(afterMs = CLOCK_READ_MS): number {
    return (this.clock += this.words[ExecutionWord.PROBE] === Probe.RUNNING ? 0 : afterMs);
  }

  /**
   * Records how the schedule ended, unless it has already ended. Returns CONTROLLER, which is the thread to switch to.
   */
  end(ending: Ending, failedTask = 0): number {
    if (this.words[ExecutionWord.ENDING] !== Ending.NONE) return CONTROLLER;
    this.words[ExecutionWord.ENDING] = ending;
    this.words[ExecutionWord.FAILED_TASK] = failedTask;
    return CONTROLLER;
  }

  sendCommand(task: number, command: Command): void {
    real.store(this.words, this.taskAt(task) + TaskWord.COMMAND, command);
    real.notify(this.words, this.taskAt(task) + TaskWord.COMMAND);
  }

  /** Blocks until `task` has a command, and takes the command. Returns NONE on a timeout. */
  awaitCommand(task: number, timeoutMs = Infinity): Command {
    const at = this.taskAt(task) + TaskWord.COMMAND;
    // This loops because the notify of an earlier command can arrive late.
    while (real.wait(this.words, at, Command.NONE, timeoutMs) === 'ok');
    return real.exchange(this.words, at, Command.NONE);
  }

  /** Appends `| format | size | payload |` to the log. The log is in shared memory, so the entry outlives its task. */
  log(entry: LogEntry): void {
    const [frame, at] = [new Frame(), this.words[ExecutionWord.LOG_BYTES]];
    encode(defaultCodec, entry, frame, MAX_LOG_BYTES - 8 - at, "what is left of a schedule's 64 MiB log");
    const end = at + 8 + frame.size;
    growTo(this.memory.log, Math.min(2 * end, MAX_LOG_BYTES));
    const bytes = Buffer.from(this.memory.log, at, 8 + frame.size);
    bytes.writeInt32LE(frame.format, 0);
    bytes.writeInt32LE(frame.size, 4);
    bytes.set(frame.payload().subarray(0, frame.size), 8);
    this.words[ExecutionWord.LOG_BYTES] = end;
  }

  /** Adds a line to the trace, if this schedule is being traced. */
  traceEvent(task: number, text: string): void {
    if (this.words[ExecutionWord.TRACING] === 1) this.log([task, 'event', text]);
  }

  readLog(): LogEntry[] {
    const [bytes, entries] = [
      Buffer.from(this.memory.log, 0, this.words[ExecutionWord.LOG_BYTES]),
      [] as LogEntry[],
    ];
    for (let at = 0, size; at < bytes.length; at += 8 + size) {
      const frame = new Frame(0);
      size = bytes.readInt32LE(at + 4);
      frame.receive(bytes.readInt32LE(at), size).set(bytes.subarray(at + 8, at + 8 + size));
      entries.push(defaultCodec.read(frame) as LogEntry);
    }
    return entries;
  }
}
