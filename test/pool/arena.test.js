// A thread can die between any two statements, but the explorer stops one only at an atomic step. So these tests cut each
// transaction short at every logged write. An exception leaves the log as a death would.
import { codec, memory, pool as internals } from '../../dist/internals.js';
import { test } from '../support/harness.js';

const { ArenaWord, CallState, CallWord, CellWord, ClientWord, ExecutionWord } = internals;
const { Outcome, PoolWord, WorkerWord } = internals;

const CUT = new Error('The thread has died.');
const KEY = [1, 2];
const NOW_MS = 1000;
/** One fits in a call's record, and the other needs a block. */
const [SMALL, LARGE] = [20, 500];

function frameOf(letter, length) {
  const frame = new codec.Frame(0);
  codec.encode(codec.defaultCodec, letter.repeat(length), frame, Infinity, 'a payload');
  return frame;
}

/** A pool with one client and one worker, and functions that drive calls into each state. */
function newFixture() {
  const address = internals.allocatePool(internals.checkPoolOptions({ workers: 1 }), memory.selfId());
  const pool = new internals.PoolMemory(address);
  const worker = pool.workerAt(0);
  const client = pool.transact(() => internals.addClient(pool, false));
  const unused = pool.transact(() => internals.addSlab(pool, client));
  const execution = pool.transact(() => pool.allocateZeroed(ExecutionWord.SIZE));
  const [records, cells] = [[], []];
  pool.words[execution + ExecutionWord.WORKER] = worker;

  function fill(length = SMALL) {
    const call = unused.shift();
    const [at, args] = [call + CallWord.PAYLOAD, frameOf('a', length)];
    const block = length === LARGE ? pool.transact(() => internals.allocateBlock(pool, at, args.size)) : 0;
    internals.fillPayload(pool, at, args, block);
    pool.words[call + CallWord.CLIENT] = client;
    pool.words[call + CallWord.LEVEL] = 14;
    pool.floats[(call + CallWord.TIMEOUT_MS) >> 1] = 50;
    records.push(call);
    return call;
  }

  function inInbox(length) {
    const call = fill(length);
    internals.submit(pool, call, false);
    return call;
  }

  function queued(length) {
    const call = inInbox(length);
    pool.transact(() => internals.drainInbox(pool));
    return call;
  }

  function keyed(length) {
    const call = fill(length);
    internals.submitKeyed(pool, call, KEY, false);
    return call;
  }

  function loading(call) {
    pool.transact(() => internals.claim(pool, call, execution, NOW_MS));
    return call;
  }

  function running(call) {
    loading(call);
    pool.transact(() => internals.start(pool, call, new codec.Frame(), NOW_MS));
    return call;
  }

  /** Gives the call a cell. With one reference, settling the call also frees the cell. */
  function shared(call, references) {
    const cell = pool.transact(() => internals.allocateCell(pool));
    pool.words[cell + CellWord.REFERENCES] = references;
    pool.words[cell + CellWord.CALL] = call;
    pool.words[call + CallWord.CELL] = cell;
    cells.push(cell);
    return call;
  }

  /** Puts blocks on the free list, so that the transaction reuses them. */
  function withFreeBlocks() {
    pool.transact(() =>
      [1, 2].map(() => pool.allocate(LARGE / 4 + 2)).forEach((at) => pool.free(at, LARGE / 4 + 2)),
    );
  }

  /** The memory, without the words that may keep an uncommitted value (ARENA-2). */
  function state() {
    pool.updateViews();
    const words = pool.words.slice(0, pool.words[ArenaWord.TOP]);
    const ignore = (at, count = 1) => words.fill(0, at, at + count);
    const ignoreBetween = (from, to) => words.fill(0, from, to);
    ignoreBetween(ArenaWord.LOG_LENGTH, ArenaWord.SIZE);
    // These only make a thread look again.
    for (const at of [PoolWord.MANAGER_NOTICES, PoolWord.DRAINED, PoolWord.INBOX_CREDIT]) ignore(at);
    for (const word of [WorkerWord.NOTICES, WorkerWord.CANCELLATIONS]) ignore(worker + word);
    // A wait set gets its key at its first use.
    for (const at of [worker + WorkerWord.WAITERS, client + ClientWord.WAITERS])
      ignore(at + memory.WaitSetWord.KEY);
    for (const cell of cells) ignore(cell + CellWord.WAITERS + memory.WaitSetWord.KEY);
    // A histogram may gain a sample.
    ignoreBetween(PoolWord.WAIT_TIME, PoolWord.INBOX);
    ignore(execution + ExecutionWord.STARTED_AT, 2);
    // The rest are never read in this state.
    if (words[worker + WorkerWord.EXECUTIONS] === 0) ignore(worker + WorkerWord.BUSY_SINCE, 2);
    if (words[execution + ExecutionWord.IN_USE] === 0)
      ignoreBetween(execution + ExecutionWord.CALL, execution + ExecutionWord.SIZE);
    for (const call of records) {
      const callState = words[call + CallWord.STATE];
      if (callState === CallState.RUNNING) ignoreBetween(call + CallWord.DATA, call + CallWord.SIZE);
      if (callState === CallState.WITH_CLIENT) ignore(call + CallWord.SEQUENCE);
    }
    for (let exponent = 0; exponent < 32; exponent++) {
      for (let block = words[ArenaWord.FREE_LISTS + exponent]; block !== 0; block = words[block])
        ignore(block + 1, 2 ** exponent - 1);
    }
    return Buffer.from(words.buffer);
  }

  const steps = { fill, inInbox, queued, keyed, loading, running, shared, withFreeBlocks };
  return { address, pool, client, execution, state, ...steps };
}

const transaction = (action) => (pool) => pool.transact(() => action(pool));
const cancel = (call, outcome = Outcome.CANCELLED, payload = undefined) =>
  transaction((pool) => internals.cancel(pool, call, NOW_MS, outcome, payload));
const finish = (execution, length) =>
  transaction((pool) => internals.finish(pool, execution, Outcome.VALUE, frameOf('r', length), NOW_MS + 1));
const abandon = (execution) =>
  transaction((pool) => internals.abandon(pool, execution, frameOf('e', SMALL), NOW_MS + 1));

/** Each prepares a fixture, and returns a function that makes the transaction. */
const TRANSACTIONS = {
  'draining the inbox'({ inInbox }) {
    [SMALL, LARGE, SMALL].forEach(inInbox);
    return transaction(internals.drainInbox);
  },
  'submitting with a new key'({ fill }) {
    const call = fill();
    return (pool) => internals.submitKeyed(pool, call, KEY, false);
  },
  'submitting behind a key'({ fill, keyed }) {
    const [, call] = [keyed(), fill()];
    return (pool) => internals.submitKeyed(pool, call, KEY, false);
  },
  'claiming and starting a call'({ queued, execution }) {
    const [call] = [queued(), queued()];
    return transaction((pool) => {
      internals.claim(pool, call, execution, NOW_MS);
      internals.start(pool, call, new codec.Frame(), NOW_MS);
    });
  },
  'finishing in place'({ queued, running, execution }) {
    running(queued());
    return finish(execution, SMALL);
  },
  'finishing with a small result for large arguments'({ queued, running, execution }) {
    running(queued(LARGE));
    return finish(execution, SMALL);
  },
  'finishing into reused blocks, with a cell'({ queued, running, shared, withFreeBlocks, execution }) {
    running(shared(queued(LARGE), 2));
    withFreeBlocks();
    return finish(execution, LARGE);
  },
  'finishing and freeing a cell and a key'({ keyed, running, shared, execution }) {
    running(shared(keyed(LARGE), 1));
    return finish(execution, LARGE);
  },
  'finishing and passing a key on'({ keyed, running, execution }) {
    running([keyed(), keyed(), keyed()][0]);
    return finish(execution, SMALL);
  },
  'failing a call that has not started'({ queued, loading, execution }) {
    loading(queued());
    return finish(execution, SMALL);
  },
  'finishing a cancelled call'({ pool, keyed, running, execution }) {
    cancel(running([keyed(), keyed()][0]))(pool);
    return finish(execution, SMALL);
  },
  'abandoning a running call'({ queued, running, execution }) {
    running(queued());
    return abandon(execution);
  },
  'putting a loading call back'({ queued, loading, execution }) {
    loading([queued(), queued()][0]);
    return abandon(execution);
  },
  'cancelling a queued call': ({ queued }) => cancel([queued(), queued(LARGE), queued()][1]),
  'settling a queued call with a value': ({ queued, shared }) =>
    cancel(shared(queued(), 2), Outcome.VALUE, frameOf('v', SMALL)),
  'cancelling the holder of a key': ({ keyed }) => cancel([keyed(), keyed()][0]),
  'cancelling a call behind a key': ({ keyed }) => cancel([keyed(), keyed(), keyed()][1]),
  'cancelling a running call': ({ keyed, running }) => cancel(running(keyed(LARGE))),
  'removing a dead client'({ queued, running, client }) {
    running([queued(LARGE), queued(), queued(LARGE)][0]);
    return transaction((pool) => internals.removeClient(pool, client, NOW_MS));
  },
};

/** Makes the transaction on a view that dies after `limit` writes. Returns the state at its last commit, or null if it survived. */
function cutShort({ address, state }, transact, limit) {
  const view = new internals.PoolMemory(address);
  let [writes, committed] = [0, state()];
  const after = (method, action) => {
    const original = view[method].bind(view);
    view[method] = (...args) => (original(...args), action());
  };
  const countWrite = () => {
    if (++writes === limit) throw CUT;
  };
  after('set', countWrite);
  after('setFloat', countWrite);
  after('commit', () => (committed = state()));
  try {
    transact(view);
    return null;
  } catch (error) {
    if (error !== CUT) throw error;
    return committed;
  }
}

function difference(actual, expected) {
  if (actual.equals(expected)) return null;
  return `word ${expected.findIndex((byte, at) => byte !== actual[at]) >> 2} of ${expected.length / 4}`;
}

for (const [name, prepare] of Object.entries(TRANSACTIONS)) {
  test(`a death at any write is undone: ${name}`, (t) => {
    const fixture = newFixture();
    const { pool, state } = fixture;
    const transact = prepare(fixture);
    const before = pool.words.slice();
    transact(pool);
    const whole = state();

    for (let limit = 1; ; limit++) {
      pool.words.fill(0).set(before);
      const committed = cutShort(fixture, transact, limit);
      if (committed === null) return t.true(limit > 3, 'The transaction did too little to test.');
      t.is(difference(pool.transact(state), committed), null, `after write ${limit}`);
      transact(pool);
      t.is(difference(state(), whole), null, `when repeated after write ${limit}`);
    }
  });
}
