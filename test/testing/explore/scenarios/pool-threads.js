// Building blocks for scenarios: a pool whose callers, workers and manager are the explorer's tasks. Only the supervisor's part,
// starting a thread and reporting its end, is played here. Messages are not simulated, so arguments and results must be data.
import assert from 'node:assert/strict';
import { Pool, ThreadDiedError } from 'escapement';
import { base, memory, pool as internals, threads } from '../../../../dist/internals.js';

const { ClientWord, PoolWord, QueueWord, WorkerState, WorkerWord } = internals;
const { ThreadRecord, ThreadRecordWord } = threads;

const NO_PORT = { on() {}, unref() {}, close() {}, postMessage: () => assert.fail('A message was sent.') };

/** What the code of a call or a caller needs from its task: `note`, the scenario's `state`, and on a worker its `thread`. */
export const here = {};

const ownStatus = memory.self.status;
base.onExplorerReset(() => {
  memory.self.status = ownStatus;
  threads.lifecycle.removeAllListeners('stoppingThreads'); // A manager that was abandoned has left its listener.
});

/** The tasks' threads take the slots after the controller's, in order. Call this in `setup`. */
function threadIdOf(taskIndex) {
  const slot = memory.slotOf(memory.selfId()) + 1 + taskIndex;
  return memory.control[memory.slotAt(slot) + memory.SlotWord.ID];
}

/** `start` holds 1 + the worker's number, once the thread has been started. */
function newThread(id) {
  const record = ThreadRecord.create('worker', [], { index: 0, generation: 0 });
  record.memory.status[memory.StatusWord.ID] = id;
  record.memory.words[ThreadRecordWord.END_EMITTED] = 1; // It has no schedulable for the scheduler to free.
  return { id, record: record.memory, start: new Int32Array(new SharedArrayBuffer(4)) };
}

function connect(address) {
  const shared = internals.openPool(address);
  internals.connectDirectly(shared, NO_PORT);
  return new Pool(shared);
}

/** A thread that is asked to terminate goes on until a kill lands, or until it ends by itself. */
async function runWorker(address, number, record) {
  const thread = (here.thread = new ThreadRecord(record));
  memory.self.status = record.status;
  connect(address);
  await internals.runWorker(address, number, []);
  thread.outcome.set(null, false);
  thread.end();
}

function runWorkerOnceStarted(address, { id, record, start }) {
  assert.equal(memory.selfId(), id);
  while (start[0] === 0) Atomics.wait(start, 0, 0);
  return runWorker(address, start[0] - 1, record);
}

async function reportDeath(thread, id) {
  const attempt = () => !memory.isAlive(id) || memory.PENDING;
  await memory.waitFor({ attempt, sets: [], exclusive: false }, undefined, 'Watching a thread');
  if (thread.hasEnded()) return;
  thread.set(ThreadRecordWord.STOP, true); // Or the manager would print the death of an idle worker.
  thread.fail(new ThreadDiedError('The worker was killed.'));
  thread.end();
}

/**
 * Once the workers' tasks are used up, a worker runs on the manager's own event loop, and so its calls must not block. That saves a
 * task, and only a scenario of two tasks is small enough to enumerate.
 */
function runManager({ address, workers }) {
  const unused = [...workers];
  const startWorker = (number) => {
    const { id, record, start } = unused.shift() ?? newThread(memory.selfId());
    const thread = new ThreadRecord(record);
    if (id === memory.selfId()) setImmediate(runWorker, address, number, record);
    else {
      start[0] = number + 1;
      Atomics.notify(start, 0);
      void reportDeath(thread, id);
    }
    return thread;
  };
  return new internals.Manager(internals.openPool(address), startWorker).run();
}

/** With no manager, the workers are started from the outset, and nothing can make up for a wake-up that a caller has lost. */
function startAll(shared, workers) {
  shared.words[PoolWord.MAY_GROW] = 0;
  workers.forEach(({ start }, number) => {
    shared.words[shared.workerAt(number) + WorkerWord.STATE] = WorkerState.STARTING;
    start[0] = number + 1;
  });
}

function assertEmpty(shared, goneIds) {
  const { words } = shared;
  const counts = {
    waiting: internals.waitingCount(shared),
    queued: words[PoolWord.QUEUE + QueueWord.COUNT],
    running: words[PoolWord.EXECUTIONS],
    deadClients: [...internals.clientsOf(shared)].filter((at) =>
      goneIds.includes(words[at + ClientWord.THREAD]),
    ).length,
  };
  for (const [what, count] of Object.entries(counts))
    assert.equal(count, 0, `The pool has ${what}: ${count}.`);
}

/**
 * Returns a scenario's definition, and adds the checks that hold for every pool.
 *
 * - `options` are the pool's, and `threads` says how many tasks are there to be its workers. Those are named worker0 and worker1.
 * - `callers` are functions of the pool, each run by a task. One named `supervisor` shares its thread with the manager, so it must
 *   not block, and it is null if it makes no calls. Without that one there is no manager.
 * - `check` gets the values that were noted.
 */
export function poolScenario({ options, threads: count = 1, callers, check }) {
  const workerNames = Array.from({ length: count }, (_, index) => `worker${index}`);
  const names = [...workerNames, ...Object.keys(callers)];
  const isManaged = 'supervisor' in callers;

  async function runCaller(state, name) {
    const managing = name === 'supervisor' && runManager(state);
    if (callers[name] !== null) await callers[name](connect(state.address));
    here.note(`${name} has finished`);
    await managing;
  }

  const taskOf = (name, index) => (state, note) => {
    Object.assign(here, { state, note });
    return index < count ? runWorkerOnceStarted(state.address, state.workers[index]) : runCaller(state, name);
  };

  return {
    mayBlock: true,
    setup() {
      const settings = internals.checkPoolOptions({
        workers: Math.max(count, 1),
        idleTimeout: Infinity,
        name: 'explored',
        ...options,
      });
      const address = internals.allocatePool(settings, memory.selfId());
      const shared = internals.openPool(address);
      const ids = names.map((_, index) => threadIdOf(index));
      const workers = ids.slice(0, count).map(newThread);
      shared.words[PoolWord.MANAGER] = memory.selfId();
      if (!isManaged) startAll(shared, workers);
      return { address, ids, workers, flags: new Int32Array(new SharedArrayBuffer(16)) };
    },
    tasks: Object.fromEntries(names.map((name, index) => [name, taskOf(name, index)])),
    check({ address, ids }, { status, history }) {
      const notes = history.map(({ value }) => value);
      const begun = notes.filter((each) => each.endsWith(' begins'));
      assert.equal(new Set(begun).size, begun.length, 'A call ran twice.');
      check?.(notes, status);

      const shared = internals.openPool(address);
      const isClosed = status.supervisor === 'done';
      for (const name of Object.keys(callers))
        assert.ok(
          status[name] === 'killed' || notes.includes(`${name} has finished`),
          `"${name}" waits for ever.`,
        );
      const goneIds =
        isManaged && !isClosed ? ids.filter((_, index) => status[names[index]] !== 'blocked') : [];
      shared.transact(() => assertEmpty(shared, goneIds));

      const { completed, failed } = new Pool(shared).stats();
      const settled = notes.filter((each) => / (returned|failed)$/.test(each)).length;
      if (Object.keys(callers).every((name) => status[name] !== 'killed'))
        assert.equal(
          completed + failed,
          settled,
          `${settled} calls were settled ${completed + failed} times.`,
        );
    },
  };
}
