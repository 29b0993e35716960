import { pipeline, RealtimeThread } from 'escapement';
import { addTwo, fail, Scaled } from './tasks.ts';

/** Returns a pipeline's results, and the class, a field and the source position of a thread's error. */
export async function report(): Promise<string> {
  const failure = new RealtimeThread(fail, { args: [{ x: 4 }] })
    .start()
    .joinAsync()
    .catch((error: Scaled) => error);
  const sums = await pipeline([1, 2]).map(addTwo, { workers: 1 }).toArray();
  const error = await failure;
  return `${sums} ${error instanceof Scaled} ${error.x} ${/\w+\.\w+:\d+/.exec(error.stack!.split('\n')[1])}`;
}
