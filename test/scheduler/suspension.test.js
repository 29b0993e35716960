// A thread is stopped at each atomic step of a call in turn, and there either left suspended or terminated.
import {
  AperiodicParameters,
  AsyncEventHandler,
  ManualClock,
  OneShotTimer,
  PeriodicTimer,
  RTEventBuffer,
} from 'escapement';
import { callInTraps, count } from '../support/tasks/handlers.js';
import { SWEEP } from '../support/helpers.js';
import { completed, eventFor, fire, start, test, words } from '../support/scheduler-harness.js';
import { caught, makeTrap, release } from '../support/control/atomic-breakpoint.js';

function counter(options) {
  const counts = words();
  return { counts, handler: new AsyncEventHandler(count, { args: [counts], ...options }) };
}

async function drained({ handler, counts }) {
  const { releases } = handler.getStats();
  await completed(handler, releases);
  while (handler.getPendingFireCount() > 0 || handler.getStats().completed !== counts[0])
    await completed(handler, counts[0]);
  return counts[0];
}

/** A thread that has made the call once, so that what only a first call does is behind it. */
async function victim(...call) {
  const [orders, replies, { state }] = [new RTEventBuffer(), new RTEventBuffer(), makeTrap(0)];
  const thread = start(callInTraps, orders, replies, state, ...call);
  orders.post(-1);
  await replies.fetchAsync();
  const stopAt = (step) => (Atomics.store(state, 0, 0), orders.post(step), caught({ state }));
  return { thread, stopAt, resume: () => (release({ state }), replies.fetchAsync()) };
}

/** Handlers, timers and a manual clock that have nothing to do with the victim. */
function bystanders() {
  const { handler, counts } = counter();
  const timer = new OneShotTimer(0.01, handler);
  return async () => {
    const before = counts[0];
    fire(handler);
    timer.start();
    await completed(handler, before + 2);
  };
}

const SCENES = {
  'fire()'() {
    const subject = counter({ release: new AperiodicParameters(null, 1e9, null, counter().handler) });
    const event = eventFor(subject.handler);
    return { subject, call: [event, 'fire'], use: () => event.fire() };
  },
  'a timer call that fires'() {
    const [subject, clock] = [counter(), new ManualClock()];
    const timer = new PeriodicTimer(1, 1000, clock, subject.handler).start();
    const use = () => (timer.reschedule(0), clock.advance(0));
    return { subject, call: [timer, 'reschedule', 0], use };
  },
};

for (const [name, makeScene] of Object.entries(SCENES)) {
  test(`a thread that is suspended in ${name} holds up nothing else, and its fire is kept`, async (t) => {
    const [{ subject, call, use }, othersGoOn] = [makeScene(), bystanders()];
    const { thread, stopAt, resume } = await victim(...call);
    let [step, runs] = [0, (await use(), await drained(subject))];
    for (; await stopAt(step); step++) {
      await othersGoOn();
      await resume();
      await completed(subject.handler, ++runs);
      t.is(await drained(subject), runs);
    }
    t.true(step > 15);
    await thread.terminate();
  });

  test(`a thread that dies in ${name} wedges nothing, and fires once or not at all`, async (t) => {
    const [{ subject, call, use }, othersGoOn] = [makeScene(), bystanders()];
    for (let step = SWEEP.first, stopped = true; stopped; step += SWEEP.stride) {
      const { thread, stopAt } = await victim(...call);
      await use();
      const before = await drained(subject);
      stopped = await stopAt(step);
      await thread.terminate();
      // Whatever it had released runs with no further help.
      const kept = await drained(subject);
      await use();
      await completed(subject.handler, kept + 1);
      t.true([1, 2].includes((await drained(subject)) - before), `step ${step}`);
      await othersGoOn();
    }
  });
}

test('a thread that dies while it adds a handler leaves the event sound', async (t) => {
  const [old, added] = [counter(), counter()];
  const event = eventFor(old.handler);
  for (let step = 0, stopped = true; stopped; step += 3) {
    const { thread, stopAt } = await victim(event, 'addHandler', added.handler);
    event.removeHandler(added.handler);
    stopped = await stopAt(step);
    await thread.terminate();
    const [before, isMember] = [[await drained(old), await drained(added)], event.handledBy(added.handler)];
    event.fire();
    t.deepEqual([await drained(old), await drained(added)], [before[0] + 1, before[1] + Number(isMember)]);
  }
});
