/** Tracks which `runAsync` the calling code belongs to, through calls and awaits. Each `runAsync` is a flow. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { AsyncContext } from '../base/index.ts';

/** One holder's holds on one Lock. */
export interface Holds {
  /** A `Flow`. */
  readonly flow: number;
  /** How many holds have been released and saved for a wait: none, or all. */
  savedCount: number;
  /** Whether the lock needed no recovery when the holds were saved. */
  wasConsistent: boolean;
  /** The lock's DEATHS when the holds were saved. */
  deaths: number;
  /** How many of the holder's async calls are waiting. */
  asyncWaits: number;
}

/** One `runAsync` call. `outer` links to the `runAsync` call that encloses it. */
interface FlowScope extends Holds {
  readonly key: number;
  readonly outer: FlowScope | undefined;
}

/** Created on first use, because an `AsyncLocalStorage` slows every promise on the thread. */
let scopes: AsyncLocalStorage<FlowScope | undefined> | undefined;
let lastFlow = 0;

export function holdsFor(flow: number): Holds {
  return { flow, savedCount: 0, wasConsistent: true, deaths: 0, asyncWaits: 0 };
}

/** The innermost `runAsync` of the Lock with this key that the calling code came from. That call may have ended. */
export function scopeOf(key: number): FlowScope | undefined {
  let scope = scopes?.getStore();
  while (scope !== undefined && scope.key !== key) scope = scope.outer;
  return scope;
}

export function newScope(key: number): FlowScope {
  return { ...holdsFor((lastFlow = (lastFlow % (2 ** 31 - 1)) + 1)), key, outer: scopes?.getStore() };
}

/**
 * The caller's async context without its flows. It is for a callback that runs concurrently with the caller, and so
 * must not re-enter the caller's locks.
 */
export function contextOutsideFlows(): AsyncContext {
  return scopes?.run(undefined, () => new AsyncContext()) ?? new AsyncContext();
}

export function runInScope<T>(scope: FlowScope, action: () => T): T {
  return (scopes ??= new AsyncLocalStorage()).run(scope, action);
}
