/** Node's timers, on a task's simulated event loop. */
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers';
import promises from 'node:timers/promises';
import { promisify } from 'node:util';
import { type EventLoop, PendingCallback } from './event-loop.ts';

type Callback = (...args: unknown[]) => void;
type Options = { signal?: AbortSignal };

/** A task ends when its function settles, whatever timers are pending, so `ref` and `unref` do nothing. */
class Timeout extends PendingCallback {
  readonly #loop: EventLoop;
  readonly #delayMs: number;

  constructor(loop: EventLoop, delayMs: number, run: () => void) {
    super(run, Infinity);
    [this.#loop, this.#delayMs] = [loop, delayMs];
    this.refresh();
  }

  refresh(): this {
    this.dueMs = this.#loop.clock() + this.#delayMs;
    return (this.#loop.add(this), this);
  }

  close(): this {
    return (this.#loop.pending.delete(this), this);
  }

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }

  hasRef(): boolean {
    return true;
  }
}

function delayOf(ms: unknown): number {
  return Math.max(Number(ms) || 0, 1);
}

function abortError({ reason }: AbortSignal): Error {
  return Object.assign(new Error('The operation was aborted', { cause: reason }), {
    name: 'AbortError',
    code: 'ABORT_ERR',
  });
}

export function installTimers(loop: EventLoop): void {
  const after = (ms: number, callback: Callback, args: unknown[]): Timeout =>
    new Timeout(loop, ms, () => callback(...args));
  const clear = (timeout?: Timeout): void => void timeout?.close?.();
  const promise = (ms: number, value: unknown, { signal }: Options = {}): Promise<unknown> =>
    new Promise((resolve, reject) => {
      if (signal?.aborted) throw abortError(signal);
      const timeout = after(ms, resolve, [value]);
      signal?.addEventListener('abort', () => (clear(timeout), reject(abortError(signal))));
    });
  const promised = {
    setImmediate: (value?: unknown, options?: Options) => promise(0, value, options),
    setTimeout: (ms: unknown, value: unknown, options?: Options) => promise(delayOf(ms), value, options),
    async *setInterval(ms: unknown, value: unknown, options?: Options): AsyncGenerator<unknown> {
      for (;;) yield await promise(delayOf(ms), value, options);
    },
  };
  const callbacks = {
    setImmediate: (callback: Callback, ...args: unknown[]) => after(0, callback, args),
    setTimeout: (callback: Callback, ms: unknown, ...args: unknown[]) => after(delayOf(ms), callback, args),
    setInterval: (callback: Callback, ms: unknown, ...args: unknown[]) =>
      Object.assign(after(delayOf(ms), callback, args), { intervalMs: delayOf(ms) }),
    clearImmediate: clear,
    clearTimeout: clear,
    clearInterval: clear,
  };
  for (const name of ['setImmediate', 'setTimeout'] as const)
    Reflect.set(callbacks[name], promisify.custom, promised[name]);
  for (const target of [timers, globalThis]) Object.assign(target, callbacks);
  Object.assign(promises, promised);
  Object.assign(promises.scheduler, {
    wait: (ms: unknown, options?: Options) => promised.setTimeout(ms, undefined, options),
    yield: () => promised.setImmediate(),
  });
  AbortSignal.timeout = (ms) => {
    const controller = new AbortController();
    after(delayOf(ms), () => controller.abort(new DOMException('The time ran out.', 'TimeoutError')), []);
    return controller.signal;
  };
  syncBuiltinESMExports();
}
