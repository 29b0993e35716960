import { performance } from 'node:perf_hooks';
import {
  type AsyncOptions,
  checkAsyncOptions,
  checkDuration,
  type Duration,
  show,
  TimeoutError,
  typeError,
} from '../base/index.ts';
import { defineKind } from '../codec/index.ts';
import { timedOut } from '../memory/index.ts';
import { Lock, lockStateOf } from './lock.ts';
import type { Sync } from './sync.ts';

function checkSync(sync: Sync, what: string): Sync {
  const methods = ['acquire', 'attempt', 'release'] as const;
  if (methods.every((method) => typeof sync?.[method] === 'function')) return sync;
  throw typeError(`${what} must be a Sync, with ${methods.join(', ')}, not ${show(sync)}.`);
}

const LATER = Symbol('later');

/** Two Syncs as one. It acquires the outer and then the inner, and releases the outer if the inner fails. */
export class LayeredSync implements Sync {
  #outer!: Sync;
  #inner!: Sync;

  /** Either may be any Sync, another `LayeredSync` too. */
  constructor(outer: Sync, inner: Sync) {
    if ((outer as unknown) === LATER) return;
    this.#outer = checkSync(outer, 'outer');
    this.#inner = checkSync(inner, 'inner');
  }

  /** The outer is held. */
  #finish(acquireInner: () => boolean): boolean {
    let acquired = false;
    try {
      return (acquired = acquireInner());
    } finally {
      if (!acquired) this.#outer.release();
    }
  }

  acquire(): void {
    this.#outer.acquire();
    this.#finish(() => (this.#inner.acquire(), true));
  }

  /** The two share `timeout`. */
  attempt(timeout: Duration = 0): boolean {
    const [timeoutMs, startMs] = [checkDuration(timeout, 'timeout'), performance.now()];
    return (
      this.#outer.attempt(timeoutMs) &&
      this.#finish(() => this.#inner.attempt(startMs + timeoutMs - performance.now()))
    );
  }

  async acquireAsync(options?: AsyncOptions): Promise<void> {
    const [{ timeoutMs, signal }, startMs] = [
      checkAsyncOptions(options, 'acquireAsync()'),
      performance.now(),
    ];
    await this.#outer.acquireAsync({ timeout: timeoutMs, signal });
    try {
      await this.#inner.acquireAsync({ timeout: startMs + timeoutMs - performance.now(), signal });
    } catch (error) {
      this.#outer.release();
      throw error instanceof TimeoutError && !signal?.aborted ? timedOut('acquireAsync()', timeoutMs) : error;
    }
  }

  static #checkReleasable(sync: Sync): void {
    if (sync instanceof Lock) lockStateOf(sync).checkReleasable();
    else if (sync instanceof LayeredSync) [sync.#inner, sync.#outer].forEach(LayeredSync.#checkReleasable);
  }

  /** The inner, and then the outer. If either has a Lock that is not held, it throws and releases nothing. */
  release(): void {
    LayeredSync.#checkReleasable(this);
    this.#inner.release();
    this.#outer.release();
  }

  static {
    defineKind<LayeredSync, undefined>({
      name: 'LayeredSync',
      base: LayeredSync,
      live: true,
      pack: () => undefined,
      create: (_seed, subclass) => Reflect.construct(LayeredSync, [LATER], subclass ?? LayeredSync),
      contents: (layered) => [layered.#outer, layered.#inner],
      fill: (layered, layers) => void ([layered.#outer, layered.#inner] = layers as Sync[]),
    });
  }
}
