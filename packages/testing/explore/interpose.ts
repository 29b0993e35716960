/**
 * On the explorer's threads, swaps `Atomics` and the clock for simulated ones. This module runs before the runtime is loaded, so
 * it must import no layer but the loader. The atomics module looks up `Atomics` on every call, so the runtime needs no hook.
 */
import { syncBuiltinESMExports } from 'node:module';
import os from 'node:os';
import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import timerPromises from 'node:timers/promises';
import { promisify } from 'node:util';
import { workerData } from 'node:worker_threads';
import { WORKER_INIT } from '../../loader/index.ts';

export type Cells = Int32Array | BigInt64Array;
export type WaitResult = 'ok' | 'not-equal' | 'timed-out';

/** Receives a thread's atomic operations and clock readings. */
export interface Interposer {
  /** Calls `perform`, and returns its result. */
  access(operation: string, cells: Cells, index: number, perform: () => unknown): unknown;
  wait(cells: Cells, index: number, expected: unknown, timeoutMs: number): WaitResult;
  waitAsync(
    cells: Cells,
    index: number,
    expected: unknown,
    timeoutMs: number,
  ): WaitResult | Promise<WaitResult>;
  notify(cells: Cells, index: number, count: number): number;
  now(): number;
}

/** The clock's reading at the start of each schedule. */
export const START_MS = 1000;

const ACCESSES = ['load', 'store', 'compareExchange', 'exchange', 'add', 'sub', 'and', 'or', 'xor'] as const;

export const real: typeof Atomics = Object.defineProperties(
  {},
  Object.getOwnPropertyDescriptors(Atomics),
) as never;

/** Until `interposer` is set, atomics are the real ones and the clock stands still. */
export const swap: { interposer: Interposer | null } = { interposer: null };

type Operation = (cells: Cells, index: number, a?: unknown, b?: unknown) => unknown;

function replace(
  name: keyof typeof Atomics,
  interposed: (interposer: Interposer, ...args: Parameters<Operation>) => unknown,
): void {
  const original = real[name] as Operation;
  const operation: Operation = (cells, index, a, b) =>
    swap.interposer === null ? original(cells, index, a, b) : interposed(swap.interposer, cells, index, a, b);
  Reflect.set(Atomics, name, operation);
}

/** Converts a timeout or a count as `Atomics` does. */
function limitOf(value: unknown): number {
  return Number.isNaN(Number(value)) ? Infinity : Math.max(Number(value), 0);
}

/** Node's own `setImmediate`, saved before the timers are replaced. */
export const realImmediate = timers.setImmediate;

/**
 * The runtime reads a timer module's functions once, as it loads, and `installTimers` replaces them only later. So this
 * replaces each function with a forwarder, which calls whatever the module holds at the time.
 */
function forward(module: object): void {
  const functions = module as Record<string, (...args: unknown[]) => unknown>;
  for (const name of Object.keys(functions).filter((key) => /^(set|clear)/.test(key))) {
    const original = functions[name];
    const forwarder = (...args: unknown[]): unknown =>
      (functions[name] === forwarder ? original : functions[name])(...args);
    functions[name] = Object.assign(forwarder, {
      [promisify.custom]: Reflect.get(original, promisify.custom),
    });
  }
}

function interpose(): void {
  for (const name of ACCESSES) {
    const original = real[name] as Operation;
    replace(name, (interposer, cells, index, a, b) =>
      interposer.access(name, cells, index, () => original(cells, index, a, b)),
    );
  }
  replace('wait', (interposer, cells, index, expected, timeout) =>
    interposer.wait(cells, index, expected, limitOf(timeout)),
  );
  replace('notify', (interposer, cells, index, count) => interposer.notify(cells, index, limitOf(count)));
  replace('waitAsync', (interposer, cells, index, expected, timeout) => {
    const value = interposer.waitAsync(cells, index, expected, limitOf(timeout));
    return { async: value instanceof Promise, value };
  });

  const now = (): number => swap.interposer?.now() ?? START_MS;
  performance.now = now;
  process.hrtime.bigint = () => BigInt(Math.round(now() * 1e6));
  // One thread runs at a time, so spinning is useless. A fixed value also makes a schedule the same on every machine.
  os.availableParallelism = () => 1;
  // Memory is restored after each schedule, and a finaliser would act on a later schedule's memory.
  FinalizationRegistry.prototype.register = () => {};
  [timers, timerPromises].forEach(forward);
  syncBuiltinESMExports();
}

if (workerData?.[WORKER_INIT]?.role === 'explorer') interpose();
