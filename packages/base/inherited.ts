/** What makes the threads of a process one runtime: values that each worker gets from the thread that creates it. */
import { getEnvironmentData, type Serializable, setEnvironmentData } from 'node:worker_threads';

import { ownCode } from './own-code.ts';

const keys: string[] = [];

/** Builds of the package lay out their memory differently, so they keep apart. */
export function environmentKey(name: string): string {
  return `escapement:${ownCode.image.id}:${name}`;
}

/** The value that this thread was given, or else a new one. Its own workers get that. */
export function inherited<T extends Serializable>(name: string, create: () => T): T {
  const key = environmentKey(name);
  const value = (getEnvironmentData(key) as T | undefined) ?? create();
  setEnvironmentData(key, value);
  keys.push(key);
  return value;
}

/** A worker that `action` creates makes a runtime of its own. */
export function inSeparateRuntime<T>(action: () => T): T {
  const values = keys.map((key) => getEnvironmentData(key));
  for (const key of keys) setEnvironmentData(key, undefined);
  try {
    return action();
  } finally {
    keys.forEach((key, i) => setEnvironmentData(key, values[i]));
  }
}

/** The same on all threads of this runtime, and on no other. */
export const runtimeId = inherited('id', () => `${process.pid}-${Math.random().toString(36).slice(2)}`);
