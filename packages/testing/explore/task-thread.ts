/** The thread of one task. It runs that task once in each schedule. */
import { type MessagePort, parentPort, receiveMessageOnPort, threadId } from 'node:worker_threads';
import { messageOf, RTInterrupted, runExplorerResets } from '../../base/index.ts';
import { attach, type Token } from '../../codec/index.ts';
import { addParkListener, self } from '../../memory/index.ts';
import { loadScenario, runtimeMemories, type ScenarioSource } from './thread-setup.ts';
import type { TaskThread } from './chooser.ts';
import { real, swap } from './interpose.ts';
import { Command, Ending, TaskWord, ExecutionWord, State } from './layout.ts';
import { drainMicrotasks } from './event-loop.ts';
import type { Note } from './scenario.ts';
import { ExecutionState, type ExecutionMemory } from './execution-state.ts';
import { Mode, SCHEDULE_OVER, Simulator } from './simulator.ts';
import { packError } from './packed-error.ts';
import { installTimers } from './timers.ts';

export interface TaskThreadData {
  readonly source: ScenarioSource;
  readonly task: number;
  readonly execution: ExecutionMemory;
  readonly port: MessagePort;
}

/**
 * The controller sends this to each task before a schedule. `state` and `memories` travel in one message so that a
 * `SharedArrayBuffer` that is in both arrives as one object.
 */
export interface ScheduleInput {
  readonly state: Token<unknown>;
  readonly memories: readonly SharedArrayBuffer[];
  /** Sent only before the first schedule. */
  readonly taskThreads?: readonly TaskThread[];
}

type Settled = { value: unknown } | { error: unknown };

export async function runTaskThread({
  source,
  task,
  execution: memory,
  port,
}: TaskThreadData): Promise<never> {
  const execution = new ExecutionState(memory);
  const simulator = new Simulator(execution, task);
  const [name, run] = Object.entries((await loadScenario(source)).tasks)[task];
  let settled: Settled | null;
  let runs = 0;

  const note: Note = (value) => {
    simulator.progress();
    simulator.point();
    execution.log([task, 'note', value]);
  };

  async function perform(state: unknown): Promise<Settled> {
    const thisRun = runs;
    const settle = (outcome: Settled): unknown => thisRun === runs && (settled ??= outcome);
    Promise.resolve(run(state, note)).then(
      (value) => settle({ value }),
      (error) => settle({ error }),
    );
    for (;;) {
      await drainMicrotasks();
      if (simulator.mode === Mode.UNWINDING) throw SCHEDULE_OVER;
      if (settled !== null) return settled;
      if (simulator.loop.runNext()) simulator.turn();
      else simulator.pause(State.IDLE, simulator.loop.nextDeadline());
    }
  }

  function fail(error: unknown): number {
    execution.log([task, 'error', packError(error)]);
    return execution.end(Ending.THREW, task);
  }

  /** Records how the task ended. Returns the task to run next, or CONTROLLER. */
  function finish(outcome: Settled): number {
    const wasInterrupted = execution.words[execution.taskAt(task) + TaskWord.INTERRUPTED] === 1;
    if ('error' in outcome && !(wasInterrupted && outcome.error instanceof RTInterrupted))
      return fail(outcome.error);
    try {
      if ('value' in outcome) execution.log([task, 'result', outcome.value]);
    } catch (cause) {
      return fail(new TypeError(`The task ${name} must return data: ${messageOf(cause)}`));
    }
    execution.traceEvent(task, 'value' in outcome ? 'returns' : 'ends with RTInterrupted');
    execution.setState(task, State.DONE);
    return simulator.chooser.choose(task);
  }

  addParkListener({ asleep() {}, awake: () => simulator.progress() });
  process.on('uncaughtException', (error) => {
    if (settled === null || 'value' in settled) settled = { error };
  });
  parentPort!.postMessage({ threadId, status: self.status } satisfies TaskThread);
  installTimers(simulator.loop);
  swap.interposer = simulator;

  for (;;) {
    const command = execution.awaitCommand(task);
    const { state, memories, taskThreads } = receiveMessageOnPort(port)!.message as ScheduleInput;
    simulator.chooser.taskThreads = taskThreads ?? simulator.chooser.taskThreads;
    simulator.setMemories([...runtimeMemories, ...memories]);
    settled = null;
    try {
      if (command === Command.UNWIND) throw SCHEDULE_OVER;
      const attached = (): unknown => attach(state);
      const outcome = await (async () => perform(simulator.start(attached)))().catch((error) => ({
        error,
      }));
      if (simulator.mode === Mode.UNWINDING) throw SCHEDULE_OVER;
      simulator.progress();
      simulator.switchTo(simulator.uncontrolled(() => finish(outcome)));
    } catch (error) {
      if (error !== SCHEDULE_OVER) throw error;
    }
    simulator.mode = Mode.UNWINDING;
    runs++;
    await drainMicrotasks();
    simulator.mode = Mode.UNCONTROLLED;
    simulator.loop.pending.clear();
    runExplorerResets();
    real.add(execution.words, ExecutionWord.UNWOUND, 1);
    real.notify(execution.words, ExecutionWord.UNWOUND);
  }
}
