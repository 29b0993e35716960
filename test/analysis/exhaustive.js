// Searches every schedule of a small task set, one tick at a time. It uses no formula and shares no code with the
// analysis.
//
// An adversary chooses when jobs arrive, how late each is released, when each ends short of its cost, and every tie.
// A task's state is { since, ages, left }: the ticks since its last arrival; the ages of its released jobs, oldest
// first; and the work left of the oldest job, or 0 if that job has not started.

function* product(lists, chosen = []) {
  if (chosen.length === lists.length) return yield chosen;
  for (const item of lists[chosen.length]) yield* product(lists, [...chosen, item]);
}

function subsets(items, size) {
  if (size === 0) return [[]];
  return items.flatMap((item, i) => subsets(items.slice(i + 1), size - 1).map((rest) => [item, ...rest]));
}

/** Interns the states of one task, so that a state of the whole set is a short list of numbers. */
class TaskStates {
  #states = new Map();

  constructor(task) {
    this.task = task;
    this.maxSince = task.period === Infinity ? 1 : task.period + task.jitter;
    this.idle = this.#state(this.maxSince, [], 0);
  }

  #state(since, ages, left) {
    const key = `${since} ${left} ${ages}`;
    if (!this.#states.has(key)) this.#states.set(key, { id: this.#states.size, since, ages, left, next: [] });
    return this.#states.get(key);
  }

  /** The states that the task can reach by releasing any number of jobs now. */
  releases(state) {
    return (state.releases ??= [
      ...new Set([state, ...this.#oneMore(state).flatMap((more) => this.releases(more))]),
    ]);
  }

  #oneMore({ since, ages, left }) {
    const { period, jitter } = this.task;
    const once = period === Infinity;
    const oldest = once ? (since === 1 ? jitter : -1) : Math.min(jitter, since - period);
    return Array.from({ length: Math.max(0, oldest + 1) }, (_, age) =>
      this.#state(once ? 0 : age, [...ages, age], left),
    );
  }

  /**
   * The states that the task can reach in one tick, in which it `runs` or not. A job that starts may be given `extra`
   * work.
   */
  ticks(state, runs, extra) {
    return (state.next[runs ? 1 + extra : 0] ??= this.#ticks(state, runs, extra));
  }

  #ticks(state, runs, extra) {
    const since = this.task.period === Infinity ? state.since : Math.min(state.since + 1, this.maxSince);
    const ages = state.ages.map((age) => age + 1);
    if (!runs) return [this.#state(since, ages, state.left)];
    const left = (state.left || this.task.cost + extra) - 1;
    const ended = this.#state(since, ages.slice(1), 0);
    return left === 0 ? [ended] : [ended, this.#state(since, ages, left)];
  }
}

/** Every set of tasks that the scheduler may run now. */
function choices(tasks, states, { policy, preemptive, cores }) {
  const urgency = (i) => (policy === 'fp' ? tasks[i].priority : states[i].ages[0] - tasks[i].deadline);
  const ready = [...states.keys()].filter((i) => states[i].ages.length > 0);
  if (ready.length <= cores) return [ready];
  const held = preemptive ? [] : ready.filter((i) => states[i].left > 0);
  const free = cores - held.length;
  if (free === 0) return [held];
  const rest = ready.filter((i) => !held.includes(i)).sort((a, b) => urgency(b) - urgency(a));
  const cut = urgency(rest[free - 1]);
  const sure = rest.filter((i) => urgency(i) > cut);
  const tied = rest.filter((i) => urgency(i) === cut);
  return subsets(tied, free - sure.length).map((winners) => [...held, ...sure, ...winners]);
}

/**
 * The longest response time of each task. A schedule is dropped once a job in it is older than its task's `cutoff`,
 * and then `complete` is false and the times are only lower bounds. With `stopsAtCutoff` that ends the search.
 *
 * Tasks' `blocking` counts only as `blocking` says:
 *   a number       an idle core may be taken by other work for up to that many ticks
 *   'once'         one job in each busy period may run longer by its task's blocking
 *   'every job'    any job may run longer by its task's blocking
 */
export function explore(tasks, model, { cutoffs, stopsAtCutoff = false, blocking = 0 }) {
  const taskStates = tasks.map((task) => new TaskStates(task));
  const worst = tasks.map(() => 0);
  const seen = new Set();
  const pending = [];
  let complete = true;

  /** Other work keeps the core for `stall` more ticks. `wasBlocked` is whether this busy period has had its blocking. */
  const reach = (states, stall, wasBlocked) => {
    const isIdle = states.every(({ ages }) => ages.length === 0);
    const flags = 2 * stall + Number(wasBlocked && !isIdle);
    const key = String.fromCharCode(flags, ...states.map(({ id }) => id));
    if (states.some(({ id }) => id > 0xffff)) throw new RangeError('The task set is too large to search.');
    if (!seen.has(key)) pending.push({ states, stall, wasBlocked: wasBlocked && !isIdle, isIdle });
    seen.add(key);
  };
  const tick = (states, running, extended, stall, wasBlocked) => {
    const extra = (i) => (extended.includes(i) ? tasks[i].blocking : 0);
    const outcomes = states.map((state, i) => taskStates[i].ticks(state, running.includes(i), extra(i)));
    for (const next of product(outcomes)) reach(next, stall, wasBlocked);
  };

  reach(
    taskStates.map(({ idle }) => idle),
    0,
    false,
  );
  while (pending.length > 0 && (complete || !stopsAtCutoff)) {
    const { states: before, stall, wasBlocked, isIdle } = pending.pop();
    for (const states of product(before.map((state, i) => taskStates[i].releases(state)))) {
      // A job that is still here takes at least one more tick.
      for (const [i, { ages }] of states.entries())
        if (ages.length > 0) worst[i] = Math.max(worst[i], ages[0] + 1);
      if (states.some(({ ages }, i) => ages[0] + 1 > cutoffs[i])) {
        complete = false;
      } else if (stall > 0) {
        tick(states, [], [], stall - 1, wasBlocked);
      } else {
        for (let length = 1; isIdle && length <= blocking; length++)
          tick(states, [], [], length - 1, wasBlocked);
        for (const running of choices(tasks, states, model)) {
          tick(states, running, blocking === 'every job' ? running : [], 0, wasBlocked);
          if (blocking === 'once' && !wasBlocked && running.length > 0)
            tick(states, running, running, 0, true);
        }
      }
    }
  }
  return { worst, complete };
}

export function canMiss(tasks, model, blocking, cutoff) {
  const cutoffs = tasks.map(({ deadline }) => (deadline === Infinity ? cutoff : deadline));
  const stopsAtCutoff = tasks.every(({ deadline }) => deadline < Infinity);
  const { worst } = explore(tasks, model, { cutoffs, stopsAtCutoff, blocking });
  return worst.some((time, i) => time > tasks[i].deadline);
}
