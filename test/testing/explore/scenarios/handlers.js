import assert from 'node:assert/strict';
import { AsyncEvent, AsyncEventHandler, CountDown } from 'escapement';
import { scenario } from 'escapement/testing';
import { lane, NORMAL_BAND, pooledHandler, release, seat } from './lanes.js';

/** A fire whose thread died in it may count or not. */
function assertAccounted(runs, history) {
  const count = (value) => history.filter((each) => each.value === value).length;
  assert.ok(runs >= count('fired') && runs <= count('fires'), `${count('fired')} fires led to ${runs} runs.`);
}

const firing = (fire) => (state, note) => (note('fires'), fire(state), note('fired'));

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
    first: firing(({ event, attached }) => (attached.acquire(), event.fire())),
    second: firing(({ event, attached }) => (attached.acquire(), event.fire())),
  },
  check: (_, { history }) => assertAccounted(history.filter(({ value }) => value === 'runs').length, history),
});

/** Two threads release pooled handlers, which two lanes take. `targets` says which handler each releases. */
export const lanes = scenario(import.meta.url, (seats, targets) => {
  const releasing = (i) => firing((refs) => release(refs[targets[i]]));
  return {
    mayBlock: true,
    setup() {
      seat(seats, { [NORMAL_BAND]: 2 });
      return [pooledHandler(), pooledHandler()];
    },
    tasks: { lane0: lane(0), lane1: lane(1), first: releasing(0), second: releasing(1) },
    check(_, { history }) {
      const running = new Set();
      for (const [what, s] of history.map(({ value }) => value).filter(Array.isArray)) {
        if (what === 'ends') running.delete(s);
        else
          assert.ok(
            !running.has(s) && running.add(s).size <= seats,
            'A handler overlapped itself, or had no seat.',
          );
      }
      assertAccounted(history.filter(({ value }) => value[0] === 'ends').length, history);
    },
  };
});
