/**
 * `explore()` reuses its threads for one schedule after another, and may abandon a schedule at any atomic step. So a
 * module that keeps per-thread state between two atomic steps registers a listener here that resets the state.
 *
 * Modules of many layers add listeners, and only the explorer calls `runExplorerResets`. The explorer cannot import the
 * resets: each one changes variables that are private to its module, and a layer exports only its index.ts.
 */
const resetListeners: (() => unknown)[] = [];

export function onExplorerReset(reset: () => unknown): void {
  resetListeners.push(reset);
}

export function runExplorerResets(): void {
  for (const reset of resetListeners) reset();
}
