/** Runs one schedule at a time: restores the runtime's memory, calls `setup`, lets the tasks run, and calls `check`. */
import { once } from 'node:events';
import { types } from 'node:util';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { isThenable, runExplorerResets, typeError } from '../../base/index.ts';
import { share } from '../../codec/index.ts';
import { control, ControlWord, reapWorker, StatusWord } from '../../memory/index.ts';
import { loadScenario, runtimeMemories, type ScenarioSource, spawnExplorer } from './thread-setup.ts';
import type { TaskThread } from './chooser.ts';
import { real, swap } from './interpose.ts';
import { Command, CONTROLLER, Ending, ExecutionWord, State } from './layout.ts';
import type { TaskThreadData, ScheduleInput } from './task-thread.ts';
import type { ScenarioDefinition, ScenarioOutcome } from './scenario.ts';
import { type LogEntry, ExecutionState } from './execution-state.ts';
import { Simulator } from './simulator.ts';
import { type PackedError, unpackError } from './packed-error.ts';
import { installTimers } from './timers.ts';

/** A task that runs for this long in real time without reaching a point is reported as hung. */
const HANG_TIMEOUT_MS = 10_000;

export interface SchedulePlan {
  readonly choices: readonly number[];
  /** The options that the schedule's first points had in an earlier run. If they differ now, the run has diverged. */
  readonly expectedOptions?: Int32Array;
  /** If set, the run makes random choices once it has used up `choices`. */
  readonly random?: { readonly seed: number; readonly odds: number; readonly allowed: number };
  readonly tracing?: boolean;
}

export interface Failure {
  readonly kind: 'assertion' | 'deadlock' | 'lost wake-up' | 'livelock' | 'diverged' | 'hung';
  /** The tasks that failed. Empty if the failure belongs to no task, as when the check threw. */
  readonly tasks: readonly number[];
  readonly cause?: unknown;
  /** Whether any of those tasks is in an `await`. */
  readonly awaiting?: boolean;
}

export interface RunResult {
  readonly choices: number[];
  /** The options that each point had. */
  readonly options: Int32Array;
  readonly log: readonly LogEntry[];
  readonly failure: Failure | null;
}

function findMemories(value: unknown, seen: Set<unknown>, found: Set<SharedArrayBuffer>): void {
  if (typeof value !== 'object' || value === null || seen.has(value)) return;
  seen.add(value);
  if (types.isSharedArrayBuffer(value)) found.add(value);
  else if (ArrayBuffer.isView(value)) findMemories(value.buffer, seen, found);
  else
    for (const each of types.isMap(value) || types.isSet(value) ? value : Object.values(value))
      findMemories(each, seen, found);
}

export class Controller {
  readonly names: readonly string[];
  readonly #definition: ScenarioDefinition;
  readonly #execution = new ExecutionState(ExecutionState.allocate());
  readonly #simulator = new Simulator(this.#execution, CONTROLLER);
  readonly #ports: MessagePort[] = [];
  /** A copy of the runtime's memories, which is restored before each schedule. */
  #snapshot: Uint8Array[] = [];
  #sentTaskThreads = false;

  private constructor(definition: ScenarioDefinition) {
    this.#definition = definition;
    this.names = Object.keys(definition.tasks);
  }

  static async open(source: ScenarioSource): Promise<Controller> {
    const controller = new Controller(await loadScenario(source));
    await controller.#startTaskThreads(source);
    return controller;
  }

  /** Starts the threads one at a time, so that each task gets the same thread slot in every exploration. */
  async #startTaskThreads(source: ScenarioSource): Promise<void> {
    const taskThreads: TaskThread[] = [];
    for (const task of this.names.keys()) {
      const { port1, port2 } = new MessageChannel();
      const taskThread: TaskThreadData = { source, task, execution: this.#execution.memory, port: port2 };
      const worker = spawnExplorer({ workerData: { taskThread }, transferList: [port2] });
      taskThreads.push((await once(worker, 'message'))[0]);
      this.#ports.push(port1);
    }
    this.#simulator.chooser.taskThreads = taskThreads;
    installTimers(this.#simulator.loop);
    this.#snapshot = runtimeMemories.map((memory) => new Uint8Array(memory, 0, memory.byteLength).slice());
    swap.interposer = this.#simulator;
  }

  /** Restores the snapshot, except for NEXT_KEY. Threads cache objects by key, so no key may be given out twice. */
  #restore(): void {
    const nextKey = control[ControlWord.NEXT_KEY];
    runtimeMemories.forEach((memory, i) => {
      const bytes = new Uint8Array(memory, 0, memory.byteLength);
      bytes.set(this.#snapshot[i]);
      bytes.fill(0, this.#snapshot[i].length);
    });
    control[ControlWord.NEXT_KEY] = nextKey;
    for (const { status } of this.#simulator.chooser.taskThreads) status[StatusWord.INTERRUPTED] = 0;
    this.#simulator.loop.pending.clear();
    runExplorerResets();
  }

  #setUp({ choices, random, tracing = false }: SchedulePlan): unknown {
    const [{ words }, simulator] = [this.#execution, this.#simulator];
    this.#restore();
    this.#execution.clear(this.names.length);
    words.set(choices, ExecutionWord.PREFIX);
    words[ExecutionWord.PREFIX_LENGTH] = choices.length;
    words[ExecutionWord.TRACING] = Number(tracing);
    if (random !== undefined) words.set([random.seed, random.odds, random.allowed], ExecutionWord.RANDOM);

    const state = this.#definition.setup();
    if (isThenable(state)) throw typeError("A scenario's setup cannot be async.");
    const [token, found] = [share(state), new Set<SharedArrayBuffer>()];
    findMemories(token, new Set(), found);
    const taskThreads = this.#sentTaskThreads ? undefined : simulator.chooser.taskThreads;
    const input: ScheduleInput = { state: token, memories: [...found], taskThreads };
    for (const port of this.#ports) port.postMessage(input);
    this.#sentTaskThreads = true;
    simulator.setMemories([...runtimeMemories, ...found]);
    return state;
  }

  /** Returns false if a task has stopped making steps. */
  #letTasksRun(): boolean {
    const execution = this.#execution;
    const first = this.#simulator.chooser.choose(CONTROLLER);
    if (first === CONTROLLER) return true;
    execution.sendCommand(first, Command.RUN);
    for (let points = -1; execution.awaitCommand(CONTROLLER, HANG_TIMEOUT_MS) === Command.NONE;) {
      if (points === (points = real.load(execution.words, ExecutionWord.POINTS))) return false;
    }
    return true;
  }

  /** Makes every task unwind its stack. Returns false if a task has not done so within HANG_TIMEOUT_MS. */
  #unwind(): boolean {
    const { words } = this.#execution;
    for (const task of this.names.keys()) this.#execution.sendCommand(task, Command.UNWIND);
    for (let unwound; (unwound = real.load(words, ExecutionWord.UNWOUND)) < this.names.length;) {
      if (real.wait(words, ExecutionWord.UNWOUND, unwound, HANG_TIMEOUT_MS) === 'timed-out') return false;
    }
    return true;
  }

  #outcome(log: readonly LogEntry[]): ScenarioOutcome {
    const [names, results] = [this.names, log.filter(([, kind]) => kind === 'result')];
    const statusOf = (task: number): ScenarioOutcome['status'][string] => {
      const state = this.#execution.stateOf(task);
      if (state !== State.DONE) return state === State.DEAD ? 'killed' : 'blocked';
      return results.some(([owner]) => owner === task) ? 'done' : 'interrupted';
    };
    return {
      status: Object.fromEntries(names.map((name, task) => [name, statusOf(task)])),
      results: Object.fromEntries(results.map(([task, , value]) => [names[task], value])),
      history: log
        .filter(([, kind]) => kind === 'note')
        .map(([task, , value]) => ({ task: names[task], value })),
    };
  }

  /** Called before the tasks unwind, so that no `finally` block of a killed task has run. */
  #findFailure(state: unknown, log: readonly LogEntry[], { expectedOptions }: SchedulePlan): Failure | null {
    const [{ words }, simulator] = [this.#execution, this.#simulator];
    const [ending, tasks] = [words[ExecutionWord.ENDING], [words[ExecutionWord.FAILED_TASK]]];
    const optionsDiffer = expectedOptions?.some(
      (options, point) =>
        point >= words[ExecutionWord.POINTS] || options !== words[ExecutionWord.OPTIONS + point],
    );
    if (
      optionsDiffer ||
      ending === Ending.DIVERGED ||
      words[ExecutionWord.CHOICE_COUNT] < words[ExecutionWord.PREFIX_LENGTH]
    )
      return { kind: 'diverged', tasks: [] };
    if (ending === Ending.THREW)
      return {
        kind: 'assertion',
        tasks,
        cause: unpackError(log.findLast(([, kind]) => kind === 'error')![2] as PackedError),
      };
    if (ending === Ending.LOST_WAKE_UP) return { kind: 'lost wake-up', tasks };
    if (ending === Ending.LIVELOCK) return { kind: 'livelock', tasks };
    if (ending === Ending.BLOCKED) {
      const blocked = [...this.names.keys()].filter((task) => this.#execution.stateOf(task) < State.DONE);
      if (!this.#definition.mayBlock)
        return {
          kind: 'deadlock',
          tasks: blocked,
          awaiting: blocked.some((task) => this.#execution.stateOf(task) === State.IDLE),
        };
    }
    const outcome = this.#outcome(log);
    for (const { threadId } of simulator.chooser.taskThreads) reapWorker(threadId);
    try {
      const result: unknown = this.#definition.check?.(state, outcome);
      if (!isThenable(result)) return null;
      result.then(undefined, () => {});
    } catch (cause) {
      return { kind: 'assertion', tasks: [], cause };
    }
    throw typeError("A scenario's check cannot be async.");
  }

  run(plan: SchedulePlan): RunResult {
    const { words } = this.#execution;
    const state = this.#setUp(plan);
    const ended = this.#letTasksRun();
    const log = this.#execution.readLog();
    const failure = ended ? this.#findFailure(state, log, plan) : null;
    return {
      choices: [
        ...words.subarray(ExecutionWord.CHOICES, ExecutionWord.CHOICES + words[ExecutionWord.CHOICE_COUNT]),
      ],
      options: words.slice(
        ExecutionWord.OPTIONS,
        Math.min(ExecutionWord.OPTIONS + words[ExecutionWord.POINTS], ExecutionWord.PREFIX),
      ),
      log,
      failure: ended && this.#unwind() ? failure : { kind: 'hung', tasks: [] },
    };
  }
}
