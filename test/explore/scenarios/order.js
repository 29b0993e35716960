// With one seat and no preemption, there is one right order for handlers to start in.
import assert from 'node:assert/strict';
import { scenario } from 'escapement/testing';
import { core, dispatch, kernel } from '../../../dist/internals.js';
import { lane, NORMAL_BAND, pooledHandler, release, seat } from './lanes.js';

const { Board, board, events, EventWide, EventWord } = kernel;

function oneSeat(counts) {
  seat(1, counts);
  board[Board.NO_PREEMPTION] = 1;
}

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

/** One fire releases handlers whose marks are in different words, while a lane is collecting an earlier mark. */
export const oneFire = scenario(import.meta.url, {
  mayBlock: true,
  setup() {
    oneSeat({ [NORMAL_BAND]: 1 });
    const all = Array.from({ length: 33 }, (_, i) => pooledHandler(i === 0 ? 22 : 20));
    kernel.mark(NORMAL_BAND, all.at(-1).index);
    return [all[0], all.at(-1)];
  },
  tasks: { lane: lane(0), firer: (handlers) => release(...handlers) },
  check: (handlers, { history }) => assertOrder(history, handlers),
});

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
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1); // The lane gets a turn that costs no preemption.
      kernel.mark(NORMAL_BAND, urgent.index);
      kernel.resumeLanes();
    },
  },
  check: (handlers, { history }) => assertOrder(history, handlers),
});

function startTimer(due, handler) {
  const { index } = kernel.create(events, kernel.Kind.TIMER);
  events.store(index, EventWord.CLOCK, core.REALTIME);
  events.storeBig(index, EventWide.DUE, due);
  events.set(index, EventWord.ORDER, index);
  events.set(index, EventWord.STATE, kernel.TimerState.ENABLED);
  kernel.addMember(index, handler.index);
  kernel.mark(kernel.MarkSet.TIMERS, index);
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
    const [due, first, second] = [core.nowNs() + 1_000_000n, pooledHandler(20), pooledHandler(22)];
    startTimer(due, first);
    return { due, handlers: [second, first], cell: new Int32Array(new SharedArrayBuffer(4)) };
  },
  tasks: {
    scheduler,
    lane: lane(0),
    starter({ due, handlers, cell }, note) {
      startTimer(due, handlers[0]);
      note([core.nowNs() < due ? 'in time' : 'late']);
      Atomics.wait(cell, 0, 0, 2); // A timeout here takes the clock past the instant.
    },
  },
  check({ handlers }, { history }) {
    if (history.some(({ value }) => value[0] === 'in time')) assertOrder(history, handlers);
  },
});
