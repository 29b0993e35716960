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

const FILL_LATER = Symbol('later');

/**
 * Combines two Syncs. It acquires the outer Sync and then the inner Sync, and releases the outer if acquiring the inner
 * fails.
 */
export class LayeredSync implements Sync {
  #outer!: Sync;
  #inner!: Sync;

  /** `outer` and `inner` may each be any Sync, including another `LayeredSync`. */
  constructor(outer: Sync, inner: Sync) {
    if ((outer as unknown) === FILL_LATER) return;
    this.#outer = checkSync(outer, 'outer');
    this.#inner = checkSync(inner, 'inner');
  }

  /** The caller holds the outer Sync, which is released if `acquireInner` fails. */
  #finishAcquire(acquireInner: () => boolean): boolean {
    let acquired = false;
    try {
      return (acquired = acquireInner());
    } finally {
      if (!acquired) this.#outer.release();
    }
  }

  acquire(): void {
    this.#outer.acquire();
    this.#finishAcquire(() => (this.#inner.acquire(), true));
  }

  /** Returns whether both Syncs were acquired. `timeout` covers the two waits together. */
  attempt(timeout: Duration = 0): boolean {
    const [timeoutMs, startMs] = [checkDuration(timeout, 'timeout'), performance.now()];
    return (
      this.#outer.attempt(timeoutMs) &&
      this.#finishAcquire(() => this.#inner.attempt(startMs + timeoutMs - performance.now()))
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

  /**
   * Releases the inner Sync and then the outer. If either includes a Lock that the caller does not hold, this throws
   * and releases nothing.
   */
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
      create: (_seed, subclass) => Reflect.construct(LayeredSync, [FILL_LATER], subclass ?? LayeredSync),
      contents: (layered) => [layered.#outer, layered.#inner],
      fill: (layered, layers) => void ([layered.#outer, layered.#inner] = layers as Sync[]),
    });
  }
}
