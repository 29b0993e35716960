// Prints what becomes of tasks that a thread has only the likes of, and of a class that this thread has not loaded.
import { isMainThread } from 'node:worker_threads';
import { RealtimeThread, task } from 'escapement';

const { url } = import.meta;
const makeError = task(url, async () => new (await import('./tasks.ts')).Scaled());
const onOneLine = isMainThread ? task(url, () => 'main') : task(url, () => 'other');
const inLoop = (isMainThread ? ['a', 'b'] : ['a']).map((name) => task(url, () => name));

if (isMainThread) {
  for (const thread of [onOneLine, inLoop[1], makeError].map((each) =>
    new RealtimeThread<object | string>(each).start(),
  )) {
    try {
      console.log(thread.join().constructor.name);
    } catch (error) {
      console.log((error as NodeJS.ErrnoException).code);
    }
  }
}
