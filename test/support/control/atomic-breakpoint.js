// Stops a thread between any two of its atomic operations, in the code that ships.

const real = Object.fromEntries(Object.getOwnPropertyNames(Atomics).map((name) => [name, Atomics[name]]));
const OPERATIONS = ['load', 'store', 'compareExchange', 'exchange', 'add', 'and', 'or', 'notify', 'wait'];
const [RUNNING, CAUGHT, MISSED, RELEASED] = [0, 1, 2, 3];

/** Loads leave no trace, so a trap in which the thread is to die need not stop at them. */
export function makeTrap(step, { atLoads = true } = {}) {
  return { step, atLoads, state: new Int32Array(new SharedArrayBuffer(4)) };
}

/** Calls `spring` at this thread's `step`th stop, counting one before and one after each operation. Returns the undo. */
export function onStep(step, spring, atLoads = true) {
  let stops = 0;
  const stop = () => stops++ === step && spring();
  for (const name of OPERATIONS.filter((name) => atLoads || name !== 'load')) {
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
export function withTrap({ step, atLoads, state }, action) {
  const undo = onStep(
    step,
    () => {
      real.store(state, 0, CAUGHT);
      real.notify(state, 0);
      real.wait(state, 0, CAUGHT);
    },
    atLoads,
  );
  try {
    return action();
  } finally {
    undo();
    real.compareExchange(state, 0, RUNNING, MISSED);
    real.notify(state, 0);
  }
}

function isCaught({ state }) {
  return real.load(state, 0) === CAUGHT;
}

/** Resolves with true once the victim is suspended, or false if its call had fewer steps. */
export async function caught(trap) {
  while (real.load(trap.state, 0) === RUNNING) await real.waitAsync(trap.state, 0, RUNNING).value;
  return isCaught(trap);
}

export function release({ state }) {
  real.store(state, 0, RELEASED);
  real.notify(state, 0);
}
