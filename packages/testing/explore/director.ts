/** Runs one schedule after another: sets the scenario up, lets the tasks run, checks, and puts everything back. */
import { once } from 'node:events';
import { types } from 'node:util';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { isThenable, runExplorerResets, typeError } from '../../base/index.ts';
import { share } from '../../codec/index.ts';
import { control, ControlWord, reapWorker, StatusWord } from '../../memory/index.ts';
import { loadScenario, runtimeMemories, type Script, spawnExplorer } from './cast.ts';
import type { Player } from './chooser.ts';
import { real, swap } from './interpose.ts';
import { Cue, DIRECTOR, Ending, StageWord, State } from './layout.ts';
import type { PlayerData, Props } from './player.ts';
import type { ScenarioDefinition, ScenarioOutcome } from './scenario.ts';
import { type Entry, Stage } from './stage.ts';
import { StandIn } from './stand-in.ts';
import { type Thrown, unpack } from './thrown.ts';
import { installTimers } from './timers.ts';

/** How long a task may run, in real time, without a step. */
const PATIENCE_MS = 10_000;

export interface Plan {
  readonly choices: readonly number[];
  /** The options that its first points had in an earlier run. */
  readonly follows?: Int32Array;
  /** For random choices after those. */
  readonly random?: { readonly seed: number; readonly odds: number; readonly allowed: number };
  readonly tracing?: boolean;
}

export interface Failure {
  readonly kind: 'assertion' | 'deadlock' | 'lost wake-up' | 'livelock' | 'diverged' | 'hung';
  /** The tasks that it is about; none if it is about the check. */
  readonly tasks: readonly number[];
  readonly cause?: unknown;
  /** Whether one of them is in an `await`. */
  readonly awaiting?: boolean;
}

export interface Run {
  readonly choices: number[];
  /** For each point. */
  readonly options: Int32Array;
  readonly log: readonly Entry[];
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

export class Director {
  readonly names: readonly string[];
  readonly #definition: ScenarioDefinition;
  readonly #stage = new Stage(Stage.allocate());
  readonly #standIn = new StandIn(this.#stage, DIRECTOR);
  readonly #ports: MessagePort[] = [];
  /** Of the runtime's memories, as they are before each schedule. */
  #snapshot: Uint8Array[] = [];
  #introduced = false;

  private constructor(definition: ScenarioDefinition) {
    this.#definition = definition;
    this.names = Object.keys(definition.tasks);
  }

  static async open(script: Script): Promise<Director> {
    const director = new Director(await loadScenario(script));
    await director.#hire(script);
    return director;
  }

  /** One at a time, so that each has the same place in the runtime in every exploration. */
  async #hire(script: Script): Promise<void> {
    const players: Player[] = [];
    for (const part of this.names.keys()) {
      const { port1, port2 } = new MessageChannel();
      const player: PlayerData = { script, part, stage: this.#stage.memory, port: port2 };
      const worker = spawnExplorer({ workerData: { player }, transferList: [port2] });
      players.push((await once(worker, 'message'))[0]);
      this.#ports.push(port1);
    }
    this.#standIn.chooser.players = players;
    installTimers(this.#standIn.loop);
    this.#snapshot = runtimeMemories.map((memory) => new Uint8Array(memory, 0, memory.byteLength).slice());
    swap.interposer = this.#standIn;
  }

  /** Keys are not given out twice, since threads keep things by them. */
  #restore(): void {
    const nextKey = control[ControlWord.NEXT_KEY];
    runtimeMemories.forEach((memory, i) => {
      const bytes = new Uint8Array(memory, 0, memory.byteLength);
      bytes.set(this.#snapshot[i]);
      bytes.fill(0, this.#snapshot[i].length);
    });
    control[ControlWord.NEXT_KEY] = nextKey;
    for (const { status } of this.#standIn.chooser.players) status[StatusWord.INTERRUPTED] = 0;
    this.#standIn.loop.pending.clear();
    runExplorerResets();
  }

  #setUp({ choices, random, tracing = false }: Plan): unknown {
    const [{ words }, standIn] = [this.#stage, this.#standIn];
    this.#restore();
    this.#stage.clear(this.names.length);
    words.set(choices, StageWord.SCRIPT);
    words[StageWord.SCRIPTED] = choices.length;
    words[StageWord.TRACING] = Number(tracing);
    if (random !== undefined) words.set([random.seed, random.odds, random.allowed], StageWord.RANDOM);

    const state = this.#definition.setup();
    if (isThenable(state)) throw typeError("A scenario's setup cannot be async.");
    const [token, found] = [share(state), new Set<SharedArrayBuffer>()];
    findMemories(token, new Set(), found);
    const players = this.#introduced ? undefined : standIn.chooser.players;
    const props: Props = { state: token, memories: [...found], players };
    for (const port of this.#ports) port.postMessage(props);
    this.#introduced = true;
    standIn.setMemories([...runtimeMemories, ...found]);
    return state;
  }

  /** Returns false if a task has stopped making steps. */
  #letTasksRun(): boolean {
    const stage = this.#stage;
    const first = this.#standIn.chooser.choose(DIRECTOR);
    if (first === DIRECTOR) return true;
    stage.cue(first, Cue.GO);
    for (let points = -1; stage.awaitCue(DIRECTOR, PATIENCE_MS) === Cue.NONE;) {
      if (points === (points = real.load(stage.words, StageWord.POINTS))) return false;
    }
    return true;
  }

  /** Returns false if a task does not let go of its thread. */
  #unwind(): boolean {
    const { words } = this.#stage;
    for (const part of this.names.keys()) this.#stage.cue(part, Cue.UNWIND);
    for (let rested; (rested = real.load(words, StageWord.RESTED)) < this.names.length;) {
      if (real.wait(words, StageWord.RESTED, rested, PATIENCE_MS) === 'timed-out') return false;
    }
    return true;
  }

  #outcome(log: readonly Entry[]): ScenarioOutcome {
    const [names, results] = [this.names, log.filter(([, kind]) => kind === 'result')];
    const statusOf = (task: number): ScenarioOutcome['status'][string] => {
      const state = this.#stage.stateOf(task);
      if (state !== State.DONE) return state === State.DEAD ? 'killed' : 'blocked';
      return results.some(([its]) => its === task) ? 'done' : 'interrupted';
    };
    return {
      status: Object.fromEntries(names.map((name, task) => [name, statusOf(task)])),
      results: Object.fromEntries(results.map(([task, , value]) => [names[task], value])),
      history: log
        .filter(([, kind]) => kind === 'note')
        .map(([task, , value]) => ({ task: names[task], value })),
    };
  }

  /** The tasks are still where they stopped, so no `finally` of a dead one has run. */
  #judge(state: unknown, log: readonly Entry[], { follows }: Plan): Failure | null {
    const [{ words }, standIn] = [this.#stage, this.#standIn];
    const [ending, tasks] = [words[StageWord.ENDING], [words[StageWord.CULPRIT]]];
    const strays = follows?.some(
      (options, point) => point >= words[StageWord.POINTS] || options !== words[StageWord.OPTIONS + point],
    );
    if (strays || ending === Ending.DIVERGED || words[StageWord.CHOSEN] < words[StageWord.SCRIPTED])
      return { kind: 'diverged', tasks: [] };
    if (ending === Ending.THREW)
      return {
        kind: 'assertion',
        tasks,
        cause: unpack(log.findLast(([, kind]) => kind === 'error')![2] as Thrown),
      };
    if (ending === Ending.LOST_WAKE_UP) return { kind: 'lost wake-up', tasks };
    if (ending === Ending.ENDLESS) return { kind: 'livelock', tasks };
    if (ending === Ending.BLOCKED) {
      const blocked = [...this.names.keys()].filter((task) => this.#stage.stateOf(task) < State.DONE);
      if (!this.#definition.mayBlock)
        return {
          kind: 'deadlock',
          tasks: blocked,
          awaiting: blocked.some((task) => this.#stage.stateOf(task) === State.IDLE),
        };
    }
    const outcome = this.#outcome(log);
    for (const { threadId } of standIn.chooser.players) reapWorker(threadId);
    try {
      const result: unknown = this.#definition.check?.(state, outcome);
      if (!isThenable(result)) return null;
      result.then(undefined, () => {});
    } catch (cause) {
      return { kind: 'assertion', tasks: [], cause };
    }
    throw typeError("A scenario's check cannot be async.");
  }

  run(plan: Plan): Run {
    const { words } = this.#stage;
    const state = this.#setUp(plan);
    const ended = this.#letTasksRun();
    const log = this.#stage.readLog();
    const failure = ended ? this.#judge(state, log, plan) : null;
    return {
      choices: [...words.subarray(StageWord.CHOICES, StageWord.CHOICES + words[StageWord.CHOSEN])],
      options: words.slice(
        StageWord.OPTIONS,
        Math.min(StageWord.OPTIONS + words[StageWord.POINTS], StageWord.SCRIPT),
      ),
      log,
      failure: ended && this.#unwind() ? failure : { kind: 'hung', tasks: [] },
    };
  }
}
