import test from 'ava';
import { RealtimeThread, task } from 'escapement';
import { report } from './report.ts';

const misplaced = task(import.meta.url, () => 1);

test('tasks', async (t) => t.is(await report(), '3,4 true 40 tasks.ts:20'));

test('a task in a test file', (t) => {
  t.throws(() => new RealtimeThread(misplaced).start().join(), { message: /module of their own/ });
});
