import { RTEventBuffer } from 'escapement';
import { hold } from './tasks.js';

export const buffer = (size = 1024) => new RTEventBuffer(size);

/** Starts a call that keeps a worker until `release` is called. */
export async function occupy(pool, options, task = hold) {
  const [begun, gate] = [buffer(), buffer()];
  const result = pool.run(task, [begun, gate], options);
  result.catch(() => {});
  const threadId = await begun.fetchAsync();
  return { result, threadId, release: (value = 'go') => (gate.post(value), result) };
}

export function drain(log) {
  return Array.from({ length: log.currentSize() }, () => log.fetch());
}
