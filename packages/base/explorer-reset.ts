/**
 * `explore()` uses its threads for one schedule after another, and cuts them off wherever they are. So a module that keeps
 * anything about its thread between two atomic steps says here how to forget it.
 */
const forgetters: (() => unknown)[] = [];

export function onExplorerReset(forget: () => unknown): void {
  forgetters.push(forget);
}

export function runExplorerResets(): void {
  for (const forget of forgetters) forget();
}
