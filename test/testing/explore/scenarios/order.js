// When only one lane may be active and handlers are not preempted, there is exactly one right order for them to start
// in.
import assert from 'node:assert/strict';
import { scenario } from 'escapement/testing';
import { base, memory, scheduler } from '../../../../dist/internals.js';
import { lane, NORMAL_BAND, pooledHandler, release, configureLanes } from './lanes.js';

const {
  GlobalWord,
  globals,
  events,
  EventWide,
  EventWord,
  ParamWide,
  ParamWord,
  SchedWord,
  schedulables,
  resources,
} = scheduler;

function onePermit(counts) {
  configureLanes(1, counts);
  globals[GlobalWord.NO_PREEMPTION] = 1;
}

/** Lets the other tasks run without using up a preemption. When the sleep times out, the clock advances. */
const sleep = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

function assertOrder(history, handlers) {
  assert.deepEqual(
    history.filter(({ value }) => value[0] === 'begins').map(({ value }) => value[1]),
    handlers.map(({ index }) => index),
  );
}

/** An urgent handler is released twice, and its band's queue is empty between the two jobs. */
export const twoBands = scenario(import.meta.url, {
  mayBlock: true,
  setup() {
    onePermit({ [NORMAL_BAND - 1]: 1, [NORMAL_BAND]: 1 });
    const [urgent, idle] = [pooledHandler(14), pooledHandler(2)];
    release(urgent, urgent, idle);
    return [urgent, urgent, idle];
  },
  tasks: { high: lane(0), low: lane(0, NORMAL_BAND - 1) },
  check: (handlers, { history }) => assertOrder(history, handlers),
});

/**
 * One fire releases two handlers whose dirty bits are in different words, while a lane is draining an earlier dirty
 * bit. If `busy`, the lane already has another job queued, with the same priority as the less urgent handler.
 */
export const oneFire = scenario(import.meta.url, (busy) => ({
  mayBlock: true,
  setup() {
    onePermit({ [NORMAL_BAND]: 1 });
    const all = Array.from({ length: 33 }, (_, i) => pooledHandler(i === 0 ? 22 : 20));
    if (busy) {
      release(all[1], all[2]);
      const queue = new scheduler.ReadyQueue(NORMAL_BAND, scheduler.laneAt(NORMAL_BAND, 0));
      queue.take(scheduler.LaneState.IDLE).finish(false, () => {});
    }
    scheduler.markDirty(NORMAL_BAND, all.at(-1).index);
    return { fired: [all[0], all.at(-1)], earlier: all[2].index };
  },
  tasks: { lane: lane(0), firer: ({ fired }) => release(...fired) },
  check: ({ fired, earlier }, { history }) =>
    assertOrder(
      history.filter(({ value }) => value[1] !== earlier),
      fired,
    ),
}));

/**
 * A pause can begin and end while a lane drains the dirty set. The pause only sets dirty bits, which keeps the number
 * of schedules small.
 */
export const onePause = scenario(import.meta.url, {
  mayBlock: true,
  setup() {
    onePermit({ [NORMAL_BAND]: 1 });
    const handlers = [pooledHandler(22), pooledHandler(20)];
    release(...handlers);
    scheduler.drainDirty(NORMAL_BAND, () => {});
    return handlers;
  },
  tasks: {
    lane: lane(0),
    pauser([urgent, other]) {
      scheduler.pauseLanes();
      scheduler.markDirty(NORMAL_BAND, other.index);
      sleep(1);
      scheduler.markDirty(NORMAL_BAND, urgent.index);
      scheduler.resumeLanes();
    },
  },
  check: (handlers, { history }) => assertOrder(history, handlers),
});

/** Like `start()`, this sets the timer's dirty bit under the timer's lock, before it enables the timer. */
function startTimer(due, handler, meanwhile = () => {}) {
  const { index } = scheduler.create(events, scheduler.RecordKind.TIMER);
  events.store(index, EventWord.CLOCK, base.REALTIME);
  events.storeBig(index, EventWide.DUE, due);
  events.set(index, EventWord.ORDER, index);
  scheduler.addMember(index, handler.index);
  scheduler.locked(events, index, () => {
    scheduler.markDirty(scheduler.DirtySet.TIMERS, index);
    meanwhile();
    events.set(index, EventWord.STATE, scheduler.TimerState.ENABLED);
  });
}

function schedulerWorker() {
  Atomics.store(globals, GlobalWord.SCHEDULER, memory.selfId());
  new scheduler.SchedulerWorker().run();
}

/** Two timers are due at one instant, and the less urgent was started first. */
export const timersTogether = scenario(import.meta.url, {
  mayBlock: true,
  setup() {
    onePermit({ [NORMAL_BAND]: 1 });
    const [due, handlers] = [base.nowNs(), [pooledHandler(20), pooledHandler(22)]];
    for (const handler of handlers) startTimer(due, handler);
    return handlers.toReversed();
  },
  tasks: { scheduler: schedulerWorker, lane: lane(0) },
  check: (handlers, { history }) => assertOrder(history, handlers),
});

/** The more urgent timer is started while the scheduler worker sleeps for the other, and that sleep may end late. */
export const timerStartedLate = scenario(import.meta.url, {
  mayBlock: true,
  setup() {
    onePermit({ [NORMAL_BAND]: 1 });
    const [due, first, second] = [base.nowNs() + 5_000_000n, pooledHandler(20), pooledHandler(22)];
    startTimer(due, first);
    return { due, handlers: [second, first] };
  },
  tasks: {
    scheduler: schedulerWorker,
    lane: lane(0),
    starter({ due, handlers }, note) {
      startTimer(due, handlers[0], () => sleep(0.1));
      note([base.nowNs() < due ? 'in time' : 'late']);
      sleep(10);
    },
  },
  check({ handlers }, { history }) {
    if (history.some(({ value }) => value[0] === 'in time')) assertOrder(history, handlers);
  },
});

function byDeadline(deadlineMs) {
  const [handler, { index }] = [pooledHandler(), scheduler.create(resources, scheduler.RecordKind.APERIODIC)];
  resources.store(index, ParamWord.CLOCK, base.REALTIME);
  resources.store(index, ParamWord.QUEUE_LENGTH, 10);
  resources.storeBig(index, ParamWide.DEADLINE, BigInt(deadlineMs * 1e6));
  schedulables.set(handler.index, SchedWord.RELEASE, index);
  schedulables.set(handler.index, SchedWord.POLICY, scheduler.Policy.EDF);
  return handler;
}

/**
 * Each function returns two handlers in the order of their releases, which are 90 ms apart, and the index of the
 * handler that must start first.
 */
const HANDLER_PAIRS = {
  priority: () => [[pooledHandler(20), pooledHandler(22)], 1],
  arrival: () => [[pooledHandler(20), pooledHandler(20)].toReversed(), 0],
  deadline: () => [[byDeadline(100), byDeadline(50)], 0],
};

/**
 * Two handlers are delayed until their group's first period. `setup` passes them to the scheduler worker, as a lane
 * would.
 */
export const groupOpens = scenario(import.meta.url, (rankedBy) => ({
  mayBlock: true,
  setup() {
    onePermit({ [NORMAL_BAND]: 1 });
    const [handlers, first] = HANDLER_PAIRS[rankedBy]();
    const group = scheduler.create(resources, scheduler.RecordKind.GROUP).index;
    resources.store(group, ParamWord.CLOCK, base.REALTIME);
    resources.storeBig(group, ParamWide.PERIOD, 1_000_000_000n);
    // The period begins 10 µs after the last release, so that few points are spent on spinning.
    resources.storeBig(group, ParamWide.START, base.nowNs() + 90_010_000n);
    for (const { index } of handlers) schedulables.set(index, SchedWord.GROUP, group);
    release(handlers[0]);
    sleep(90);
    release(handlers[1]);
    scheduler.drainDirty(NORMAL_BAND, (index) => scheduler.markDirty(scheduler.DirtySet.SCHEDULABLES, index));
    return [handlers[first], handlers[1 - first]];
  },
  tasks: { scheduler: schedulerWorker, lane: lane(0) },
  check: (handlers, { history }) => assertOrder(history, handlers),
}));
