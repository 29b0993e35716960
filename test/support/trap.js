// Stops a thread between any two of its atomic operations, in the code that ships.
import { setImmediate } from 'node:timers/promises';

const real = Object.fromEntries(Object.getOwnPropertyNames(Atomics).map((name) => [name, Atomics[name]]));
const OPERATIONS = ['load', 'store', 'compareExchange', 'exchange', 'add', 'and', 'or', 'notify', 'wait'];
const [RUNNING, CAUGHT, MISSED, RELEASED] = [0, 1, 2, 3];

export function makeTrap(step) {
  return { step, state: new Int32Array(new SharedArrayBuffer(4)) };
}

/** Calls `spring` at this thread's `step`th stop, counting one before and one after each operation. Returns the undo. */
export function onStep(step, spring) {
  let stops = 0;
  const stop = () => stops++ === step && spring();
  for (const name of OPERATIONS) {
    Atomics[name] = (...args) => {
      stop();
      const result = real[name](...args);
      if (name !== 'load') stop(); // Plain writes may follow.
      return result;
    };
  }
  return () => OPERATIONS.forEach((name) => (Atomics[name] = real[name]));
}

/** On the victim's thread. */
export function withTrap({ step, state }, action) {
  const undo = onStep(step, () => {
    real.store(state, 0, CAUGHT);
    real.wait(state, 0, CAUGHT);
  });
  try {
    return action();
  } finally {
    undo();
    real.compareExchange(state, 0, RUNNING, MISSED);
  }
}

function isCaught({ state }) {
  return real.load(state, 0) === CAUGHT;
}

/** Resolves with true once the victim is suspended, or false if its call had fewer steps. */
export async function caught(trap) {
  while (real.load(trap.state, 0) === RUNNING) await setImmediate();
  return isCaught(trap);
}

export function release({ state }) {
  real.store(state, 0, RELEASED);
  real.notify(state, 0);
}
