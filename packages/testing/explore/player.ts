/** The thread of one task. It runs that task once in each schedule. */
import { type MessagePort, parentPort, receiveMessageOnPort, threadId } from 'node:worker_threads';
import { messageOf, RTInterrupted, runExplorerResets } from '../../base/index.ts';
import { attach, type Token } from '../../codec/index.ts';
import { addParkListener, self } from '../../memory/index.ts';
import { loadScenario, runtimeMemories, type Script } from './cast.ts';
import type { Player } from './chooser.ts';
import { real, swap } from './interpose.ts';
import { Cue, Ending, PartWord, StageWord, State } from './layout.ts';
import { drainMicrotasks } from './loop.ts';
import type { Note } from './scenario.ts';
import { Stage, type StageMemory } from './stage.ts';
import { Mode, OVER, StandIn } from './stand-in.ts';
import { pack } from './thrown.ts';
import { installTimers } from './timers.ts';

export interface PlayerData {
  readonly script: Script;
  readonly part: number;
  readonly stage: StageMemory;
  readonly port: MessagePort;
}

/** Sent to each task before a schedule. One message keeps the identity of the memories in both fields. */
export interface Props {
  readonly state: Token<unknown>;
  readonly memories: readonly SharedArrayBuffer[];
  /** With the first. */
  readonly players?: readonly Player[];
}

type Settled = { value: unknown } | { error: unknown };

export async function play({ script, part, stage: memory, port }: PlayerData): Promise<never> {
  const stage = new Stage(memory);
  const standIn = new StandIn(stage, part);
  const [name, run] = Object.entries((await loadScenario(script)).tasks)[part];
  let settled: Settled | null;
  let runs = 0;

  const note: Note = (value) => {
    standIn.progress();
    standIn.point();
    stage.log([part, 'note', value]);
  };

  async function perform(state: unknown): Promise<Settled> {
    const own = runs;
    const settle = (outcome: Settled): unknown => own === runs && (settled ??= outcome);
    Promise.resolve(run(state, note)).then(
      (value) => settle({ value }),
      (error) => settle({ error }),
    );
    for (;;) {
      await drainMicrotasks();
      if (standIn.mode === Mode.UNWINDING) throw OVER;
      if (settled !== null) return settled;
      if (standIn.loop.runNext()) standIn.turn();
      else standIn.pause(State.IDLE, standIn.loop.nextDeadline());
    }
  }

  function fail(error: unknown): number {
    stage.log([part, 'error', pack(error)]);
    return stage.end(Ending.THREW, part);
  }

  /** Returns who is to run next. */
  function conclude(outcome: Settled): number {
    const wasInterrupted = stage.words[stage.partAt(part) + PartWord.INTERRUPTED] === 1;
    if ('error' in outcome && !(wasInterrupted && outcome.error instanceof RTInterrupted))
      return fail(outcome.error);
    try {
      if ('value' in outcome) stage.log([part, 'result', outcome.value]);
    } catch (cause) {
      return fail(new TypeError(`The task ${name} must return data: ${messageOf(cause)}`));
    }
    stage.tell(part, 'value' in outcome ? 'returns' : 'ends with RTInterrupted');
    stage.setState(part, State.DONE);
    return standIn.chooser.choose(part);
  }

  addParkListener({ asleep() {}, awake: () => standIn.progress() });
  process.on('uncaughtException', (error) => {
    if (settled === null || 'value' in settled) settled = { error };
  });
  parentPort!.postMessage({ threadId, status: self.status } satisfies Player);
  installTimers(standIn.loop);
  swap.interposer = standIn;

  for (;;) {
    const cue = stage.awaitCue(part);
    const { state, memories, players } = receiveMessageOnPort(port)!.message as Props;
    standIn.chooser.players = players ?? standIn.chooser.players;
    standIn.setMemories([...runtimeMemories, ...memories]);
    settled = null;
    try {
      if (cue === Cue.UNWIND) throw OVER;
      const attached = (): unknown => attach(state);
      standIn.mode = Mode.ONSTAGE;
      const outcome = await (async () => perform(standIn.offstage(attached)))().catch((error) => ({ error }));
      if ((standIn.mode as Mode) === Mode.UNWINDING) throw OVER;
      standIn.progress();
      standIn.handTo(standIn.offstage(() => conclude(outcome)));
    } catch (error) {
      if (error !== OVER) throw error;
    }
    standIn.mode = Mode.UNWINDING;
    runs++;
    await drainMicrotasks();
    standIn.mode = Mode.OFFSTAGE;
    standIn.loop.pending.clear();
    runExplorerResets();
    real.add(stage.words, StageWord.RESTED, 1);
    real.notify(stage.words, StageWord.RESTED);
  }
}
