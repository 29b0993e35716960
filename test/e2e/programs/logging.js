import { isMainThread } from 'node:worker_threads';
import { RealtimeThread, RTEventBuffer, task } from 'escapement';

const chatter = task(import.meta.url, (letter, done) => {
  for (let line = 0; line < 200; line++) console.log(letter.repeat(line % 10 === 0 ? 100_000 : 50));
  console.error(letter);
  done.post(letter);
  RealtimeThread.sleep(Infinity);
});

if (isMainThread) {
  const done = new RTEventBuffer();
  for (const letter of 'abc') new RealtimeThread(chatter, { args: [letter, done] }).start();
  for (let i = 0; i < 3; i++) done.fetch();
  process.kill(process.pid, 'SIGKILL'); // Every thread has been blocked since it logged, so no loop has turned.
}
