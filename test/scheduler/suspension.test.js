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

function countingHandler(options) {
  const counts = words();
  return { counts, handler: new AsyncEventHandler(count, { args: [counts], ...options }) };
}

async function runsAfterDrain({ handler, counts }) {
  const { releases } = handler.getStats();
  await completed(handler, releases);
  while (handler.getPendingFireCount() > 0 || handler.getStats().completed !== counts[0])
    await completed(handler, counts[0]);
  return counts[0];
}

/**
 * Starts a thread that can be stopped at any atomic step of the call. The thread has already made the call once, so the
 * steps that only a first call takes are out of the way.
 */
async function startSteppedThread(...call) {
  const [commands, replies, { state }] = [new RTEventBuffer(), new RTEventBuffer(), makeTrap(0)];
  const thread = start(callInTraps, commands, replies, state, ...call);
  commands.post(-1);
  await replies.fetchAsync();
  const stopAt = (step) => (Atomics.store(state, 0, 0), commands.post(step), caught({ state }));
  return { thread, stopAt, resume: () => (release({ state }), replies.fetchAsync()) };
}

/** Returns a check that a handler and a timer, both unrelated to the stopped thread, still make progress. */
function makeProgressCheck() {
  const { handler, counts } = countingHandler();
  const timer = new OneShotTimer(0.01, handler);
  return async () => {
    const before = counts[0];
    fire(handler);
    timer.start();
    await completed(handler, before + 2);
  };
}

const SCENARIOS = {
  'fire()'() {
    const target = countingHandler({
      release: new AperiodicParameters(null, 1e9, null, countingHandler().handler),
    });
    const event = eventFor(target.handler);
    return { target, call: [event, 'fire'], use: () => event.fire() };
  },
  'a timer call that fires'() {
    const [target, clock] = [countingHandler(), new ManualClock()];
    const timer = new PeriodicTimer(1, 1000, clock, target.handler).start();
    const use = () => (timer.reschedule(0), clock.advance(0));
    return { target, call: [timer, 'reschedule', 0], use };
  },
};

for (const [name, makeScenario] of Object.entries(SCENARIOS)) {
  test(`a thread that is suspended in ${name} blocks nothing else, and its fire is kept`, async (t) => {
    const [{ target, call, use }, checkOthersProgress] = [makeScenario(), makeProgressCheck()];
    const { thread, stopAt, resume } = await startSteppedThread(...call);
    let [step, runs] = [0, (await use(), await runsAfterDrain(target))];
    for (; await stopAt(step); step++) {
      await checkOthersProgress();
      await resume();
      await completed(target.handler, ++runs);
      t.is(await runsAfterDrain(target), runs);
    }
    t.true(step > 15);
    await thread.terminate();
  });

  test(`a thread that dies in ${name} leaves nothing stuck, and fires once or not at all`, async (t) => {
    const [{ target, call, use }, checkOthersProgress] = [makeScenario(), makeProgressCheck()];
    for (let step = SWEEP.first, stopped = true; stopped; step += SWEEP.stride) {
      const { thread, stopAt } = await startSteppedThread(...call);
      await use();
      const before = await runsAfterDrain(target);
      stopped = await stopAt(step);
      await thread.terminate();
      // Any release that the dead thread had made runs without a further fire.
      const runsAfterDeath = await runsAfterDrain(target);
      await use();
      await completed(target.handler, runsAfterDeath + 1);
      t.true([1, 2].includes((await runsAfterDrain(target)) - before), `step ${step}`);
      await checkOthersProgress();
    }
  });
}

test('a thread that dies while it adds a handler leaves the event consistent', async (t) => {
  const [old, added] = [countingHandler(), countingHandler()];
  const event = eventFor(old.handler);
  for (let step = 0, stopped = true; stopped; step += 3) {
    const { thread, stopAt } = await startSteppedThread(event, 'addHandler', added.handler);
    event.removeHandler(added.handler);
    stopped = await stopAt(step);
    await thread.terminate();
    const [before, isMember] = [
      [await runsAfterDrain(old), await runsAfterDrain(added)],
      event.handledBy(added.handler),
    ];
    event.fire();
    t.deepEqual(
      [await runsAfterDrain(old), await runsAfterDrain(added)],
      [before[0] + 1, before[1] + Number(isMember)],
    );
  }
});
