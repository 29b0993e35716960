/**
 * The life of a call. Each function is one step of it, and its caller is in a transaction.
 *
 *   inbox ─▶ QUEUED ─▶ LOADING ─▶ RUNNING ─▶ its client's list of settled calls
 *              ▲          │
 *   BEHIND_KEY ┴──────────┘ (its worker died)
 *
 * CALL-1  A call is settled once, by `deliver`. From then on only its client touches the record.
 * CALL-2  A worker reaches a call only through its execution. A cancellation cuts that link, so a late result has nowhere to go.
 * CALL-3  A cancelled execution keeps its key until it ends, so calls with equal keys never overlap.
 */
import type { Frame } from '../codec/index.ts';
import { add, addSample, load, store } from '../memory/index.ts';
import { releaseCell, settleCell } from './cell.ts';
import { removeKey } from './keys.ts';
import {
  CallFlag,
  CallState,
  CallWord,
  ClientWord,
  ExecutionWord,
  KeyWord,
  Limit,
  ListWord,
  Outcome,
  PayloadFormat,
  PoolState,
  PoolWord,
  WorkerState,
  WorkerWord,
} from './layout.ts';
import { INLINE_BYTES, needsBlock, type Payload, readPayload, wordsFor, writePayload } from './payload.ts';
import type { PoolMemory } from './pool-memory.ts';
import { append, insert, remove, topLevel, unlink } from './queue.ts';

const DRAIN_BATCH = 32;

export function waitingCount({ words }: PoolMemory): number {
  return (load(words, PoolWord.INBOX_TAIL) - words[PoolWord.DEPARTED]) | 0;
}

/** Puts a call in the pool's queue, or in that of the only worker that may run it. */
export function enqueue(pool: PoolMemory, call: number, end: 'front' | 'back'): void {
  const number = pool.words[call + CallWord.WORKER] - 1;
  pool.set(call + CallWord.STATE, CallState.QUEUED);
  if (number < 0) return insert(pool, PoolWord.QUEUE, call, end);
  const worker = pool.workerAt(number);
  insert(pool, worker + WorkerWord.QUEUE, call, end);
  pool.words[worker + WorkerWord.AWAITS] = 0; // A blocked worker will look at this call, and may run it.
  if (pool.words[worker + WorkerWord.STATE] === WorkerState.VACANT) pool.notifyManagerAfter();
  else pool.notifyWorkerAfter(worker);
}

/** Enqueues a call that has a key's entry, or puts it behind the call that has the key's turn. */
export function enqueueKeyed(pool: PoolMemory, call: number, key: number, isNewKey: boolean): void {
  pool.set(call + CallWord.KEY, key);
  if (isNewKey) return giveTurn(pool, key, call);
  pool.set(call + CallWord.STATE, CallState.BEHIND_KEY);
  append(pool, key + KeyWord.LIST, call);
}

function giveTurn(pool: PoolMemory, key: number, call: number): void {
  pool.set(key + KeyWord.HOLDER, call);
  enqueue(pool, call, 'back');
}

function passKey(pool: PoolMemory, key: number): void {
  if (key === 0) return;
  const next = pool.words[key + KeyWord.LIST + ListWord.FIRST];
  if (next === 0) return removeKey(pool, key);
  unlink(pool, key + KeyWord.LIST, next);
  giveTurn(pool, key, next);
}

/** Moves the inbox's calls to the queue, or at most `limit` of them, and commits. */
export function drainInbox(pool: PoolMemory, limit: number = Limit.INBOX_CALLS): void {
  const { words } = pool;
  const tail = load(words, PoolWord.INBOX_TAIL);
  let head = words[PoolWord.INBOX_HEAD];
  for (; head !== tail && limit-- > 0; pool.commit()) {
    enqueue(pool, words[PoolWord.INBOX + (head & (Limit.INBOX_CALLS - 1))], 'back');
    pool.set(PoolWord.INBOX_HEAD, (head = (head + 1) | 0));
  }
  if (words[PoolWord.DRAINED] !== head) store(words, PoolWord.DRAINED, head);
}

/** Drains until no call in the inbox can be more urgent than the first in the queue (INBOX-3). That keeps the transaction short. */
export function drainUrgent(pool: PoolMemory): void {
  const isEnough = (): boolean => topLevel(pool, PoolWord.QUEUE) >= pool.words[PoolWord.TOP_PRIORITY];
  if (isEnough()) return;
  drainInbox(pool, DRAIN_BATCH);
  if (!isEnough()) drainInbox(pool);
}

/** Gives a queued call to a worker's unused execution record. */
export function claim(pool: PoolMemory, call: number, execution: number, nowMs: number): void {
  const { words } = pool;
  const worker = words[execution + ExecutionWord.WORKER];
  remove(pool, call);
  pool.add(PoolWord.DEPARTED, 1);
  pool.add(PoolWord.EXECUTIONS, 1);
  if (pool.add(worker + WorkerWord.EXECUTIONS, 1) === 1)
    pool.floats[(worker + WorkerWord.BUSY_SINCE) >> 1] = nowMs;
  pool.set(call + CallWord.STATE, CallState.LOADING);
  pool.set(call + CallWord.EXECUTION, execution);
  // An undo clears IN_USE, and so the other words need no log.
  words[execution + ExecutionWord.CALL] = call;
  words[execution + ExecutionWord.CANCELLED] = words[execution + ExecutionWord.INTERRUPTED] = 0;
  words[execution + ExecutionWord.WAS_HELD_UP] = words[execution + ExecutionWord.FORK_ID] = 0;
  words[execution + ExecutionWord.KEY] = words[call + CallWord.KEY];
  words[execution + ExecutionWord.TASK] = words[call + CallWord.TASK];
  pool.floats[(execution + ExecutionWord.STARTED_AT) >> 1] = NaN;
  pool.floats[(execution + ExecutionWord.DEADLINE) >> 1] = Infinity;
  pool.set(execution + ExecutionWord.IN_USE, 1); // Last, so that a dump does not read the previous call's words.
}

/** Starts a claimed call's timeout, and returns its arguments. */
export function start(pool: PoolMemory, call: number, frame: Frame, nowMs: number): Payload {
  const execution = pool.words[call + CallWord.EXECUTION];
  const timeoutMs = pool.getFloat(call + CallWord.TIMEOUT_MS);
  pool.set(call + CallWord.STATE, CallState.RUNNING);
  pool.floats[(execution + ExecutionWord.STARTED_AT) >> 1] = nowMs;
  if (timeoutMs < Infinity) setDeadline(pool, execution, nowMs + timeoutMs);
  addSample(pool, PoolWord.WAIT_TIME, 1e6 * (nowMs - pool.getFloat(call + CallWord.SUBMITTED_AT)));
  return readPayload(pool, call + CallWord.PAYLOAD, frame);
}

/** The manager is woken only if its alarm would ring too late. So calls with equal timeouts seldom wake it. */
function setDeadline(pool: PoolMemory, execution: number, deadlineMs: number): void {
  pool.setFloat(execution + ExecutionWord.DEADLINE, deadlineMs);
  if (deadlineMs >= pool.getFloat(PoolWord.ALARM)) return;
  pool.setFloat(PoolWord.ALARM, deadlineMs);
  pool.notifyManagerAfter();
}

/** Ends an execution, and settles its call unless that was cancelled. */
export function finish(
  pool: PoolMemory,
  execution: number,
  outcome: Outcome,
  payload: Payload,
  nowMs: number,
): void {
  const call = pool.words[execution + ExecutionWord.CALL];
  if (call !== 0)
    deliver(pool, call, outcome, payload, pool.words[call + CallWord.STATE] === CallState.RUNNING);
  passKey(pool, pool.words[execution + ExecutionWord.KEY]); // CALL-3
  endExecution(pool, execution, nowMs);
}

function endExecution(pool: PoolMemory, execution: number, nowMs: number): void {
  const worker = pool.words[execution + ExecutionWord.WORKER];
  const runMs = nowMs - pool.getFloat(execution + ExecutionWord.STARTED_AT);
  if (!Number.isNaN(runMs)) addSample(pool, PoolWord.RUN_TIME, 1e6 * runMs);
  pool.set(execution + ExecutionWord.IN_USE, 0);
  if (pool.add(worker + WorkerWord.EXECUTIONS, -1) === 0)
    pool.addFloat(PoolWord.BUSY_MS, nowMs - pool.getFloat(worker + WorkerWord.BUSY_SINCE));
  if (pool.add(PoolWord.EXECUTIONS, -1) === 0 && pool.words[PoolWord.STATE] !== PoolState.OPEN)
    pool.notifyManagerAfter();
}

/**
 * For an execution whose worker has died. A call that had not started goes back to the front of its queue, but only once, since
 * loading its module may be what killed the worker. Returns false if the call had been cancelled.
 */
export function abandon(pool: PoolMemory, execution: number, error: Frame, nowMs: number): boolean {
  const { words } = pool;
  const call = words[execution + ExecutionWord.CALL];
  const flags = words[call + CallWord.FLAGS];
  if (
    call === 0 ||
    words[call + CallWord.STATE] === CallState.RUNNING ||
    (flags & (CallFlag.REQUEUED | CallFlag.DIRECT)) !== 0
  ) {
    finish(pool, execution, Outcome.ERROR, error, nowMs);
    return call !== 0;
  }
  pool.set(call + CallWord.FLAGS, flags | CallFlag.REQUEUED);
  pool.add(PoolWord.DEPARTED, -1);
  // @fault abandon-requeue
  enqueue(pool, call, 'front');
  endExecution(pool, execution, nowMs);
  return true;
}

/**
 * Settles a call before it has finished, and returns false if it is settled already. The inbox must have been drained.
 * A running call's worker is asked to stop it, and gets the pool's `grace` to do so.
 */
export function cancel(
  pool: PoolMemory,
  call: number,
  nowMs: number,
  outcome: Outcome,
  payload: Payload = PayloadFormat.EMPTY,
): boolean {
  const { words } = pool;
  const state: CallState = words[call + CallWord.STATE];
  const key = words[call + CallWord.KEY];
  if (state === CallState.WITH_CLIENT) return false;
  if (state >= CallState.LOADING) cancelExecution(pool, words[call + CallWord.EXECUTION], outcome, nowMs);
  else if (state === CallState.QUEUED) remove(pool, call);
  else unlink(pool, key + KeyWord.LIST, call);
  pool.set(call + CallWord.FLAGS, words[call + CallWord.FLAGS] | CallFlag.CUT_SHORT);
  deliver(pool, call, outcome, payload, false);
  if (state === CallState.QUEUED) passKey(pool, key);
  if (state < CallState.LOADING) pool.add(PoolWord.DEPARTED, 1);
  if (words[PoolWord.STATE] !== PoolState.OPEN) pool.notifyManagerAfter();
  return true;
}

function cancelExecution(pool: PoolMemory, execution: number, outcome: Outcome, nowMs: number): void {
  const key = pool.words[execution + ExecutionWord.KEY];
  // @fault cancel-cut-link
  pool.set(execution + ExecutionWord.CALL, 0); // CALL-2
  pool.set(execution + ExecutionWord.CANCELLED, outcome);
  pool.setFloat(execution + ExecutionWord.DEADLINE, nowMs + pool.settings.graceMs);
  if (key !== 0) pool.set(key + KeyWord.HOLDER, 0);
  const worker = pool.words[execution + ExecutionWord.WORKER];
  add(pool.words, worker + WorkerWord.CANCELLATIONS, 1);
  pool.notifyWorkerAfter(worker);
  // @fault cancel-notify-manager
  pool.notifyManagerAfter(); // Only the manager can reach the worker's interrupt flag.
}

/** CALL-1. The result may overwrite the arguments in place only if no undo could need them. */
function deliver(pool: PoolMemory, call: number, outcome: Outcome, payload: Payload, inPlace: boolean): void {
  const client = pool.words[call + CallWord.CLIENT];
  const cell = pool.words[call + CallWord.CELL];
  const inlineBytes = inPlace ? INLINE_BYTES : 0;
  const blocks = Number(needsBlock(payload, inlineBytes)) + Number(cell !== 0 && needsBlock(payload, 0));
  if (blocks > 0 && !pool.hasRoomFor(wordsFor((payload as Frame).size), blocks))
    [outcome, payload] = [Outcome.NO_ROOM, PayloadFormat.EMPTY];
  if (cell !== 0) settleCell(pool, cell, outcome, payload);
  writePayload(pool, call + CallWord.PAYLOAD, payload, inlineBytes);
  if (cell !== 0) releaseCell(pool, cell); // Last, since it may free a block.
  pool.set(call + CallWord.OUTCOME, outcome);
  pool.set(call + CallWord.STATE, CallState.WITH_CLIENT);
  pool.set(call + CallWord.NEXT, pool.words[client + ClientWord.SETTLED]);
  pool.set(client + ClientWord.SETTLED, call); // Takes effect at the commit.
  pool.addFloat(outcome === Outcome.VALUE ? PoolWord.COMPLETED : PoolWord.FAILED, 1);
  // @fault deliver-wake
  pool.wakeAfter(pool.clientWaiters(client));
}
