import assert from 'node:assert/strict';
import { Future, RTInterrupted, TimeoutError } from 'escapement';
import { scenario } from 'escapement/testing';

function outcomeOf(error) {
  if (error instanceof RTInterrupted) throw error;
  if (error instanceof TimeoutError) return 'timed out';
  return error.name === 'AbortError' ? 'cancel' : error.message;
}

function get(future, timeout) {
  try {
    return future.get(timeout);
  } catch (error) {
    return outcomeOf(error);
  }
}

/** Each returns the outcome that it saw, which is the name of the task that settled the Future. */
const ROLES = {
  resolve: (future) => ({ won: future.resolve('resolve'), saw: get(future) }),
  reject: (future) => ({ won: future.reject(new Error('reject')), saw: get(future) }),
  cancel: (future) => ({ won: future.cancel(), saw: get(future) }),
  get: (future) => ({ saw: get(future) }),
  timedGet: (future) => ({ saw: get(future, 5) }),
  getAsync: async (future) => ({ saw: await future.getAsync().catch(outcomeOf) }),
};

/** Several threads settle one Future and wait for it. The first outcome wins, and every thread sees that one. */
export const future = scenario(import.meta.url, (...roles) => ({
  mayBlock: true,
  setup: () => new Future(),
  tasks: Object.fromEntries(roles.map((role) => [role, ROLES[role]])),
  check(shared, { status, results }) {
    const outcome = get(shared, 0);
    for (const [role, { won, saw }] of Object.entries(results)) {
      if (won !== undefined)
        assert.equal(won, role === outcome, `${role}() returned ${won}, but ${outcome}() won.`);
      assert.ok(
        saw === outcome || (role === 'timedGet' && saw === 'timed out'),
        `"${role}" saw ${saw}, not ${outcome}.`,
      );
    }
    if (shared.isDone())
      assert.ok(!Object.values(status).includes('blocked'), 'A task waits for a settled Future.');
  },
}));
