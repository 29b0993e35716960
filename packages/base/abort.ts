/** Listening to an AbortSignal that many calls share. */

/** One listener for each signal. A signal's own list takes linear time to add to, and warns when it has more than ten. */
const callbacks = new WeakMap<AbortSignal, Set<() => void>>();

function onAbort(this: AbortSignal): void {
  for (const callback of callbacks.get(this) ?? []) callback();
}

/** Calls `callback` when the signal aborts, which it must not have done yet. Returns a function that stops listening. */
export function whenAborted(signal: AbortSignal, callback: () => void): () => void {
  const sharing = callbacks.get(signal) ?? new Set();
  if (sharing.size === 0) {
    callbacks.set(signal, sharing);
    signal.addEventListener('abort', onAbort);
  }
  sharing.add(callback);
  return () => {
    if (!sharing.delete(callback) || sharing.size > 0) return;
    callbacks.delete(signal);
    signal.removeEventListener('abort', onAbort);
  };
}
