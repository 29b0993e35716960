// With one seat and no preemption, there is one right order for handlers to start in.
import assert from 'node:assert/strict';
import { scenario } from 'escapement/testing';
import { core, dispatch, kernel } from '../../../dist/internals.js';
import { lane, NORMAL_BAND, pooledHandler, release, seat } from './lanes.js';

const {
  Board,
  board,
  events,
  EventWide,
  EventWord,
  ParamWide,
  ParamWord,
  SchedWord,
  schedulables,
  settings,
} = kernel;

function oneSeat(counts) {
  seat(1, counts);
  board[Board.NO_PREEMPTION] = 1;
}

/** The other tasks get a turn that costs no preemption, and a timeout here moves the clock on. */
const nap = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

function assertOrder(history, handlers) {
  assert.deepEqual(
    history.filter(({ value }) => value[0] === 'begins').map(({ value }) => value[1]),
    handlers.map(({ index }) => index),
  );
}

/** An urgent handler has several fires, and between two of them its band has nothing in its queue. */
export const twoBands = scenario(import.meta.url, {
  mayBlock: true,
  setup() {
    oneSeat({ [NORMAL_BAND - 1]: 1, [NORMAL_BAND]: 1 });
    const [urgent, idle] = [pooledHandler(14), pooledHandler(2)];
    release(urgent, urgent, idle);
    return [urgent, urgent, idle];
  },
  tasks: { high: lane(0), low: lane(0, NORMAL_BAND - 1) },
  check: (handlers, { history }) => assertOrder(history, handlers),
});

/**
 * One fire releases handlers whose marks are in different words, while a lane is collecting an earlier mark. If `busy`, the
 * lane has another job lined up, of the less urgent one's rank.
 */
export const oneFire = scenario(import.meta.url, (busy) => ({
  mayBlock: true,
  setup() {
    oneSeat({ [NORMAL_BAND]: 1 });
    const all = Array.from({ length: 33 }, (_, i) => pooledHandler(i === 0 ? 22 : 20));
    if (busy) {
      release(all[1], all[2]);
      const queue = new kernel.ReadyQueue(NORMAL_BAND, kernel.laneAt(NORMAL_BAND, 0));
      queue.take(kernel.LaneState.IDLE).finish(false, () => {});
    }
    kernel.mark(NORMAL_BAND, all.at(-1).index);
    return { fired: [all[0], all.at(-1)], earlier: all[2].index };
  },
  tasks: { lane: lane(0), firer: ({ fired }) => release(...fired) },
  check: ({ fired, earlier }, { history }) =>
    assertOrder(
      history.filter(({ value }) => value[1] !== earlier),
      fired,
    ),
}));

/** A whole pause can come and go while a lane collects. Only the marks are made in it, which keeps the schedules few. */
export const onePause = scenario(import.meta.url, {
  mayBlock: true,
  setup() {
    oneSeat({ [NORMAL_BAND]: 1 });
    const handlers = [pooledHandler(22), pooledHandler(20)];
    release(...handlers);
    kernel.drain(NORMAL_BAND, () => {});
    return handlers;
  },
  tasks: {
    lane: lane(0),
    pauser([urgent, other]) {
      kernel.pauseLanes();
      kernel.mark(NORMAL_BAND, other.index);
      nap(1);
      kernel.mark(NORMAL_BAND, urgent.index);
      kernel.resumeLanes();
    },
  },
  check: (handlers, { history }) => assertOrder(history, handlers),
});

/** As `start()` does, it marks the timer first, and under its lock. */
function startTimer(due, handler, meanwhile = () => {}) {
  const { index } = kernel.create(events, kernel.Kind.TIMER);
  events.store(index, EventWord.CLOCK, core.REALTIME);
  events.storeBig(index, EventWide.DUE, due);
  events.set(index, EventWord.ORDER, index);
  kernel.addMember(index, handler.index);
  kernel.locked(events, index, () => {
    kernel.mark(kernel.MarkSet.TIMERS, index);
    meanwhile();
    events.set(index, EventWord.STATE, kernel.TimerState.ENABLED);
  });
}

function scheduler() {
  Atomics.store(board, Board.SCHEDULER, core.selfId());
  new dispatch.SchedulerWorker().run();
}

/** Two timers are due at one instant, and the less urgent was started first. */
export const timersTogether = scenario(import.meta.url, {
  mayBlock: true,
  setup() {
    oneSeat({ [NORMAL_BAND]: 1 });
    const [due, handlers] = [core.nowNs(), [pooledHandler(20), pooledHandler(22)]];
    for (const handler of handlers) startTimer(due, handler);
    return handlers.toReversed();
  },
  tasks: { scheduler, lane: lane(0) },
  check: (handlers, { history }) => assertOrder(history, handlers),
});

/** The more urgent timer is started while the scheduler worker sleeps for the other, and that sleep may end late. */
export const timerUnheard = scenario(import.meta.url, {
  mayBlock: true,
  setup() {
    oneSeat({ [NORMAL_BAND]: 1 });
    const [due, first, second] = [core.nowNs() + 5_000_000n, pooledHandler(20), pooledHandler(22)];
    startTimer(due, first);
    return { due, handlers: [second, first] };
  },
  tasks: {
    scheduler,
    lane: lane(0),
    starter({ due, handlers }, note) {
      startTimer(due, handlers[0], () => nap(0.1));
      note([core.nowNs() < due ? 'in time' : 'late']);
      nap(10);
    },
  },
  check({ handlers }, { history }) {
    if (history.some(({ value }) => value[0] === 'in time')) assertOrder(history, handlers);
  },
});

function byDeadline(deadlineMs) {
  const [handler, { index }] = [pooledHandler(), kernel.create(settings, kernel.Kind.APERIODIC)];
  settings.store(index, ParamWord.CLOCK, core.REALTIME);
  settings.store(index, ParamWord.QUEUE_LENGTH, 10);
  settings.storeBig(index, ParamWide.DEADLINE, BigInt(deadlineMs * 1e6));
  schedulables.set(handler.index, SchedWord.RELEASE, index);
  schedulables.set(handler.index, SchedWord.POLICY, kernel.Policy.EDF);
  return handler;
}

/** Each gives two handlers in the order of their releases, which are 90 ms apart, and says which is to start first. */
const RIVALS = {
  priority: () => [[pooledHandler(20), pooledHandler(22)], 1],
  arrival: () => [[pooledHandler(20), pooledHandler(20)].toReversed(), 0],
  deadline: () => [[byDeadline(100), byDeadline(50)], 0],
};

/** Two handlers wait for their group's first period. A lane has found that they must. */
export const groupOpens = scenario(import.meta.url, (rankedBy) => ({
  mayBlock: true,
  setup() {
    oneSeat({ [NORMAL_BAND]: 1 });
    const [handlers, first] = RIVALS[rankedBy]();
    const group = kernel.create(settings, kernel.Kind.GROUP).index;
    settings.store(group, ParamWord.CLOCK, core.REALTIME);
    settings.storeBig(group, ParamWide.PERIOD, 1_000_000_000n);
    // It opens 10 µs after the last release, so that few points go on spinning.
    settings.storeBig(group, ParamWide.START, core.nowNs() + 90_010_000n);
    for (const { index } of handlers) schedulables.set(index, SchedWord.GROUP, group);
    release(handlers[0]);
    nap(90);
    release(handlers[1]);
    kernel.drain(NORMAL_BAND, (index) => kernel.mark(kernel.MarkSet.SCHEDULABLES, index));
    return [handlers[first], handlers[1 - first]];
  },
  tasks: { scheduler, lane: lane(0) },
  check: (handlers, { history }) => assertOrder(history, handlers),
}));
