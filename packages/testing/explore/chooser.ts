/**
 * What happens next. It runs on whichever thread has the baton, so a step that changes no thread costs no switch.
 *
 * CHOICE-1  Points are numbered, and their options recorded, whatever faults are allowed. So a list of choices is a whole schedule.
 * CHOICE-2  By default the running task goes on. When it cannot, the next in order that can does; and when none can, time passes.
 * CHOICE-3  Before time passes or a deadlock is declared, every waiter is woken for no reason: a *probe*. A sound one goes back to
 *           sleep. One that gets further had a wake-up owed to it. So no time passes during one.
 * CHOICE-4  A burial wakes every waiter, which would hide that. So the thread of a task that has returned is buried only after a probe.
 */
import { interrupt, reapWorker, wakeEveryone, type Words } from '../../memory/index.ts';
import {
  Act,
  Ending,
  FREE_SWITCH,
  Most,
  optionsFor,
  partsOf,
  PartWord,
  Probe,
  StageWord,
  State,
} from './layout.ts';
import type { Stage } from './stage.ts';
import type { Waiters } from './waiters.ts';

/** After this many points in a row, a task is taken to be polling, and another gets a turn. */
const SPINNING = 600;
/** Time passes after this many points at which nothing has changed, or this many of any kind. */
const ALL_SPINNING = 4 * SPINNING;
const ALL_POLLING = 16 * SPINNING;

/** Timers count whole milliseconds, so one that is this near may be for a moment that has passed. */
const GRAIN_MS = 1.001;

const DEFAULT = -1;

/** A task's thread, as the runtime knows it. */
export interface Player {
  readonly threadId: number;
  readonly status: Words;
}

export class Chooser {
  readonly #stage: Stage;
  readonly #words: Int32Array;
  readonly #waiters: Waiters;
  players: readonly Player[] = [];

  constructor(stage: Stage, waiters: Waiters) {
    this.#waiters = waiters;
    this.#stage = stage;
    this.#words = stage.words;
  }

  /** Returns who is to run. `last` is who did. The caller's own atomics are not steps meanwhile. */
  choose(last: number): number {
    const next = this.#next(last);
    if (next !== last) this.#words[StageWord.STREAK] = 0;
    return next;
  }

  #next(last: number): number {
    const [stage, words] = [this.#stage, this.#words];
    for (;;) {
      let [live, ready, timed] = [0, 0, 0];
      for (let task = 0; task < this.players.length; task++) {
        const [state, deadline] = [stage.stateOf(task), stage.deadlineOf(task)];
        if (state >= State.DONE) continue;
        live |= 1 << task;
        if (state === State.READY || deadline <= stage.clock) ready |= 1 << task;
        if (deadline > stage.clock && deadline < Infinity) timed |= 1 << task;
      }
      const awake = ~words[StageWord.SUSPENDED];
      [ready, timed] = [ready & awake, timed & awake];
      if (live === 0) return stage.end(Ending.FINISHED);
      if (ready === 0) {
        if (this.#stir(live, timed)) continue;
        return stage.end(Ending.BLOCKED);
      }
      const stalled =
        ++words[StageWord.QUIET] % ALL_SPINNING === 0 || (words[StageWord.POINTS] + 1) % ALL_POLLING === 0;
      const probing = words[StageWord.PROBE] === Probe.UNDER_WAY;
      if (stalled && timed !== 0 && !probing) this.#timeOut(this.#earliest(timed));
      // A spinning task yields in strict turn, since a choice here could starve the one that it waits for.
      const yields = (ready & (1 << last)) !== 0 && ++words[StageWord.STREAK] % SPINNING === 0;
      const stays = (ready & (1 << last)) !== 0 && !yields;
      let next = last;
      if (!stays)
        do next = (next + 1) % (Most.TASKS + 1);
        while ((ready & (1 << next)) === 0);

      const point = words[StageWord.POINTS]++;
      if (point >= Most.POINTS) return stage.end(Ending.ENDLESS, next);
      const options =
        yields || probing
          ? 0
          : optionsFor(Act.RUN, ready & ~(1 << next)) |
            optionsFor(Act.TIMEOUT, timed) |
            optionsFor(Act.INTERRUPT, live) |
            optionsFor(Act.SUSPEND, stays && (live & awake) !== 1 << last ? 1 << last : 0) |
            optionsFor(Act.KILL, live) |
            (stays ? 0 : FREE_SWITCH);
      words[StageWord.OPTIONS + point] = options; // CHOICE-1
      const option = this.#pick(point, options);
      if (option === DEFAULT) return next; // CHOICE-2
      if ((options & (1 << option)) === 0) return stage.end(Ending.DIVERGED);
      words[StageWord.CHOICES + words[StageWord.CHOSEN]++] = (point << 5) | option;
      const [, act, task] = partsOf(option);
      this.#perform(act, task, stays ? last : -1);
      if (act === Act.RUN || act === Act.TIMEOUT) return task;
    }
  }

  #pick(point: number, options: number): number {
    const words = this.#words;
    const made = words[StageWord.CHOSEN];
    if (made < words[StageWord.SCRIPTED]) {
      const choice = words[StageWord.SCRIPT + made];
      return choice >> 5 === point ? choice & 31 : DEFAULT;
    }
    if (words[StageWord.RANDOM] === 0 || made === Most.CHOICES) return DEFAULT;
    const [runs, faults] = [options & optionsFor(Act.RUN, 15), options & words[StageWord.ALLOWED] & ~15];
    if (this.#random(words[StageWord.ODDS]) === 0)
      return this.#anyOf(faults !== 0 && (runs === 0 || this.#random(3) === 0) ? faults : runs, 0);
    return (options & FREE_SWITCH) === 0 ? DEFAULT : this.#anyOf(runs, 1);
  }

  /** With `defaults` chances of the default, beside one for each option. */
  #anyOf(options: number, defaults: number): number {
    const bits = [...Array(20).keys()].filter((bit) => (options & (1 << bit)) !== 0);
    return bits[this.#random(bits.length + defaults)] ?? DEFAULT;
  }

  /** Marsaglia's xorshift. */
  #random(below: number): number {
    let x = this.#words[StageWord.RANDOM];
    x ^= x << 13;
    x ^= x >>> 17;
    this.#words[StageWord.RANDOM] = x ^= x << 5;
    return Math.floor(((x >>> 0) / 2 ** 32) * below);
  }

  #perform(act: Act, task: number, running: number): void {
    const [stage, { threadId, status }] = [this.#stage, this.players[task]];
    if (act <= Act.TIMEOUT && running >= 0) stage.tell(running, 'is preempted');
    if (act === Act.TIMEOUT) this.#timeOut(task);
    if (act === Act.INTERRUPT) {
      stage.tell(task, 'is interrupted');
      this.#words[stage.partAt(task) + PartWord.INTERRUPTED] = 1;
      interrupt(status);
    } else if (act === Act.SUSPEND) {
      stage.tell(task, 'is suspended until the others can do no more');
      this.#words[StageWord.SUSPENDED] |= 1 << task;
    } else if (act === Act.KILL) {
      stage.tell(task, 'dies');
      stage.setState(task, State.DEAD);
      reapWorker(threadId);
    }
  }

  #earliest(timed: number): number {
    const tasks = [...this.players.keys()].filter((task) => (timed & (1 << task)) !== 0);
    return tasks.reduce((a, b) => (this.#stage.deadlineOf(b) < this.#stage.deadlineOf(a) ? b : a));
  }

  #timeOut(task: number): void {
    this.#stage.tell(task, 'finds that its time is up');
    this.#stage.clock = this.#stage.deadlineOf(task);
  }

  /** CHOICE-4. Returns whether there were any. */
  #buryReturned(): boolean {
    const [words, before] = [this.#words, this.#words[StageWord.BURIED]];
    this.players.forEach(({ threadId }, task) => {
      if (this.#stage.stateOf(task) !== State.DONE || (before & (1 << task)) !== 0) return;
      words[StageWord.BURIED] |= 1 << task;
      reapWorker(threadId);
    });
    return words[StageWord.BURIED] !== before;
  }

  /** When no task can run. Returns false if none ever will. */
  #stir(live: number, timed: number): boolean {
    const words = this.#words;
    const suspended = words[StageWord.SUSPENDED] & live;
    // A suspended task may owe a wake-up, and is allowed to.
    const imminent =
      timed !== 0 && this.#stage.deadlineOf(this.#earliest(timed)) - this.#stage.clock < GRAIN_MS;
    if (suspended === 0 && !imminent && words[StageWord.PROBE] === Probe.DUE) {
      words[StageWord.PROBE] = Probe.UNDER_WAY;
      wakeEveryone(); // CHOICE-3
      this.#waiters.wakeOverlooked();
      return true;
    }
    words[StageWord.PROBE] = Probe.DUE;
    if (suspended === 0 && !imminent && this.#buryReturned()) return true;
    if (timed !== 0) this.#timeOut(this.#earliest(timed));
    else if (suspended === 0) return false;
    else words[StageWord.SUSPENDED] &= ~(suspended & -suspended);
    return true;
  }
}
