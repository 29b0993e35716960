import { RealtimeThread, task } from 'escapement';
import { expect, test, vi } from 'vitest';
import { report } from './report.ts';
import { mainOnly } from './conditional.ts';

const misplaced = task(import.meta.url, () => 1);

test('tasks', async () => expect(await report()).toBe('3,4 true 40 tasks.ts:20'));

test('a task that the thread lacks is not mistaken for another, and one in a test file is explained', async () => {
  const threads = [
    new RealtimeThread(mainOnly, { args: [1] }).start(),
    new RealtimeThread(misplaced).start(),
  ];
  expect(() => threads[0].join()).toThrow(/top level/);
  expect(() => threads[1].join()).toThrow(/module of their own/);
});

test('a module that has been evaluated twice', async () => {
  vi.resetModules();
  const { addOne } = await import('./tasks.ts');
  expect(new RealtimeThread(addOne, { args: [1] }).start().join()).toBe(2);
});
