// Prints the outcomes of two tasks for which a thread has only a similar task, and of a class that this thread has not
// loaded.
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
