// Breakpoints that suspend a thread between any two of its atomic operations, in the code that ships.

const real = Object.fromEntries(Object.getOwnPropertyNames(Atomics).map((name) => [name, Atomics[name]]));
const OPERATIONS = ['load', 'store', 'compareExchange', 'exchange', 'add', 'and', 'or', 'notify', 'wait'];
const [RUNNING, CAUGHT, MISSED, RELEASED] = [0, 1, 2, 3];

/**
 * A trap is a breakpoint at stop number `step`. A test that kills the thread there can pass `atLoads: false`, because a
 * load changes no shared state.
 */
export function makeTrap(step, { atLoads = true } = {}) {
  return { step, atLoads, state: new Int32Array(new SharedArrayBuffer(4)) };
}

/**
 * Calls `onHit` at this thread's stop number `step`. There is a stop before each atomic operation, and another after
 * each one except a load. Returns a function that restores `Atomics`.
 */
export function onStep(step, onHit, atLoads = true) {
  let stops = 0;
  const stop = () => stops++ === step && onHit();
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

/** Runs `action` with the trap set. Call it on the thread that is to be suspended. */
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

/** Resolves with true once the thread is suspended at the trap, or with false if its call had fewer steps. */
export async function caught(trap) {
  while (real.load(trap.state, 0) === RUNNING) await real.waitAsync(trap.state, 0, RUNNING).value;
  return isCaught(trap);
}

export function release({ state }) {
  real.store(state, 0, RELEASED);
  real.notify(state, 0);
}
