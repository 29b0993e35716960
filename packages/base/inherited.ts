/** Values that each worker inherits from the thread that creates it. Threads that share these values form one runtime. */
import { getEnvironmentData, type Serializable, setEnvironmentData } from 'node:worker_threads';

import { ownCode } from './own-code.ts';

const keys: string[] = [];

/** The key includes the build's id, because different builds lay out shared memory differently and must not share it. */
export function environmentKey(name: string): string {
  return `escapement:${ownCode.image.id}:${name}`;
}

/** Returns the value that this thread inherited under `name`, or else creates one. This thread's workers inherit the result. */
export function inherited<T extends Serializable>(name: string, create: () => T): T {
  const key = environmentKey(name);
  const value = (getEnvironmentData(key) as T | undefined) ?? create();
  setEnvironmentData(key, value);
  keys.push(key);
  return value;
}

/** Runs `action` with the inherited values hidden, so that a worker created by `action` starts a separate runtime. */
export function inSeparateRuntime<T>(action: () => T): T {
  const values = keys.map((key) => getEnvironmentData(key));
  for (const key of keys) setEnvironmentData(key, undefined);
  try {
    return action();
  } finally {
    keys.forEach((key, i) => setEnvironmentData(key, values[i]));
  }
}

/** Identifies this runtime: all of its threads have the same id, and no other runtime has that id. */
export const runtimeId = inherited('id', () => `${process.pid}-${Math.random().toString(36).slice(2)}`);
