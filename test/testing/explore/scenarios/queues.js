import assert from 'node:assert/strict';
import { codecs, Lock, RTEventBuffer, select, selectAsync } from 'escapement';
import { scenario } from 'escapement/testing';
import { buffer as layer } from '../../../../dist/internals.js';
import { nearWrap } from '../../../support/control/counter-wrap.js';
import { isLinearizable } from './linearize.js';

const STRUCT = codecs.struct({ number: 'f64' });
const ERRORS = { BufferClosedError: 'closed', RTInterrupted: 'interrupted', TimeoutError: 'gave up' };

/**
 * For each call: its verb in the model, and a function that makes it. `item` is ready to post, and `read` returns an
 * item's number.
 */
const CALLS = {
  post: ['post', ({ buffer, item }) => (buffer.post(item), 'posted')],
  offer: ['post', ({ buffer, item, timeout }) => (buffer.offer(item, timeout) ? 'posted' : 'gave up')],
  postAsync: [
    'post',
    ({ buffer, item, timeout }) => buffer.postAsync(item, { timeout }).then(() => 'posted'),
  ],
  fetch: ['fetch', ({ buffer, read }) => read(buffer.fetch())],
  fetchInto: ['fetch', ({ buffer, read, into }) => read(into.subarray(0, buffer.fetchInto(into)))],
  tryFetch: ['fetch', ({ buffer, read, timeout }) => read(buffer.tryFetch(timeout))],
  fetchAsync: ['fetch', ({ buffer, read, timeout }) => buffer.fetchAsync({ timeout }).then(read)],
  select: ['select', ({ buffers, read, timeout }) => read(select(buffers, timeout)?.item ?? null)],
  selectAsync: ['select', ({ buffers, read }) => selectAsync(buffers).then(({ item }) => read(item))],
  size: ['size', ({ buffer }) => buffer.currentSize()],
  close: ['close', ({ buffer }) => (buffer.close(), 'done')],
};

/** A call is written `'offer 2 ms=5 at=1'`: its name, its item, its timeout and its buffer. */
function parse(text) {
  const [, name, item, timeout, at = 0] = /^(\w+)(?: (\d+))?(?: ms=(\d+))?(?: at=(\d))?$/.exec(text);
  const mayGiveUp = timeout !== undefined;
  return {
    name,
    verb: CALLS[name][0],
    item: Number(item),
    timeout: mayGiveUp ? Number(timeout) : undefined,
    at: Number(at),
    mayGiveUp,
  };
}

/** Begins with a single fetch, since that call depends most on the state that a dead consumer left. */
function drain(buffer) {
  if (buffer.isClosed() && buffer.isEmpty()) return [];
  const first = buffer.tryFetch();
  return [...(first === null ? [] : [first]), ...buffer.fetchAll()];
}

function useEveryCell(buffer, item) {
  const { cells } = layer.channelOf(buffer).ring.layout;
  for (let i = 0; i < 2 * cells; i++) assert.ok(buffer.offer(item) && buffer.fetch());
}

/** Once the block pool has cycled through every cell, it has met and repaired every claim of a dead thread. */
function assertRepaired(buffer, item) {
  const { layout, memory } = layer.channelOf(buffer).ring;
  useEveryCell(buffer, item);
  const leases = memory.words.subarray(layout.cellLeasesAt, layout.pageLeasesAt);
  assert.ok(
    leases.every((lease) => lease === 0 || lease % 2 !== 0),
    'A cell is still claimed.',
  );
}

/** Items are numbers from 1. With `sizes`, each travels as that many bytes. The counters wrap after `wrapAfter` items. */
export const queues = scenario(import.meta.url, (spec) => {
  const {
    topology = 'mpmc',
    maxSize = 1,
    maxBytes = 2 ** 18,
    sizes,
    count = 1,
    filled = [],
    wrapAfter = 1,
  } = spec;
  const sizeOf = (number) => sizes?.[number - 1] ?? 8;
  const make = (number) => (sizes ? Buffer.alloc(sizeOf(number), number) : spec.struct ? { number } : number);
  const read = (item) =>
    item === null
      ? 'gave up'
      : !sizes
        ? (item.number ?? item)
        : make(item[0]).equals(item)
          ? item[0]
          : 'torn';

  const taskOf = (texts) => async (buffers, note) => {
    for (const call of texts.map(parse)) {
      note(call);
      let result;
      try {
        const given = {
          ...call,
          buffers,
          buffer: buffers[call.at],
          item: call.item && make(call.item),
          into: sizes && Buffer.alloc(Math.max(...sizes)),
          read,
        };
        result = await CALLS[call.name][1](given);
      } catch (error) {
        if (error.name === 'OwnerDiedError') return;
        result = ERRORS[error.name] ?? assert.fail(error);
      }
      note({ result });
    }
  };

  return {
    mayBlock: true,
    setup() {
      const lock = spec.locked ? new Lock() : undefined;
      const options = {
        topology,
        maxBytes,
        lock,
        codec: sizes ? codecs.bytes : spec.struct ? STRUCT : codecs.f64,
      };
      const buffers = Array.from({ length: count }, () =>
        nearWrap(new RTEventBuffer(maxSize, options), wrapAfter),
      );
      if (spec.lapped) useEveryCell(buffers[0], make(1));
      buffers[0].postMany(filled.map(make));
      buffers[0].handOver();
      return buffers;
    },
    tasks: Object.fromEntries(Object.entries(spec.tasks).map(([name, texts]) => [name, taskOf(texts)])),
    check(buffers, { history, status }) {
      const [calls, historyEnd] = [[], history.length];
      history.forEach(({ task, value }, position) => {
        if ('result' in value)
          return Object.assign(
            calls.findLast((call) => call.task === task),
            value,
            { end: position },
          );
        const blocked = status[task] === 'blocked';
        calls.push({
          ...value,
          task,
          begin: position,
          end: historyEnd,
          result: blocked ? 'blocked' : 'died',
        });
      });
      for (const call of calls) if (call.result === 'blocked') call.begin = call.end = historyEnd + 1;
      // A timed call may have given up without getting the lock, so its result says nothing about the queue.
      for (const call of calls)
        if (spec.locked && call.mayGiveUp && call.result === 'gave up') call.result = 'interrupted';
      const killed = Object.values(status).includes('killed');
      layer.channelOf(buffers[0]).lock?.recover(() => {});
      buffers.forEach((buffer, at) =>
        calls.push({
          verb: 'drain',
          at,
          begin: historyEnd + 2,
          end: historyEnd + 2,
          result: drain(buffer).map(read).join(),
        }),
      );
      const start = buffers.map((_, at) => ({ items: at === 0 ? filled : [], closed: false }));
      const descriptions = calls.map(
        ({ task = 'check', verb, item, result }) => `${task} ${verb} ${item || ''}: ${result}`,
      );
      assert.ok(
        isLinearizable(calls, start, { maxSize, maxBytes }, sizeOf),
        `The history is not linearizable: ${descriptions.join('; ')}`,
      );
      if (killed && !buffers[0].isClosed()) assertRepaired(buffers[0], make(1));
    },
  };
});
