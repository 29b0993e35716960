import assert from 'node:assert/strict';
import { AsyncEvent, AsyncEventHandler, CountDown } from 'escapement';
import { scenario } from 'escapement/testing';
import { lane, NORMAL_BAND, pooledHandler, release, configureLanes } from './lanes.js';

/** A fire during which the thread died may or may not lead to a run. */
function assertAccounted(runs, history) {
  const count = (value) => history.filter((each) => each.value === value).length;
  assert.ok(runs >= count('fired') && runs <= count('fires'), `${count('fired')} fires led to ${runs} runs.`);
}

const notingFire = (fire) => (state, note) => (note('fires'), fire(state), note('fired'));

/** Two threads fire an event whose handler runs on the event loop of a third. */
export const localHandler = scenario(import.meta.url, {
  mayBlock: true,
  setup: () => ({ event: new AsyncEvent(), attached: new CountDown(1) }),
  tasks: {
    owner: ({ event, attached }, note) =>
      new Promise(() => {
        event.addHandler(AsyncEventHandler.local(() => note('runs')));
        attached.release();
      }),
    first: notingFire(({ event, attached }) => (attached.acquire(), event.fire())),
    second: notingFire(({ event, attached }) => (attached.acquire(), event.fire())),
  },
  check: (_, { history }) => assertAccounted(history.filter(({ value }) => value === 'runs').length, history),
});

/** Two threads release pooled handlers, which two lanes run. `targets` says which handler each thread releases. */
export const lanes = scenario(import.meta.url, (maxActiveLanes, targets) => {
  const releasing = (i) => notingFire((refs) => release(refs[targets[i]]));
  return {
    mayBlock: true,
    setup() {
      configureLanes(maxActiveLanes, { [NORMAL_BAND]: 2 });
      return [pooledHandler(), pooledHandler()];
    },
    tasks: { lane0: lane(0), lane1: lane(1), first: releasing(0), second: releasing(1) },
    check(_, { history }) {
      const running = new Set();
      for (const [what, handler] of history.map(({ value }) => value).filter(Array.isArray)) {
        if (what === 'ends') running.delete(handler);
        else
          assert.ok(
            !running.has(handler) && running.add(handler).size <= maxActiveLanes,
            'A handler overlapped itself, or ran on a lane with no permit.',
          );
      }
      assertAccounted(history.filter(({ value }) => value[0] === 'ends').length, history);
    },
  };
});
