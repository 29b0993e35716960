import { AsyncEventHandler, BoundAsyncEventHandler, RTEventBuffer, shutdown } from 'escapement';
import { completed, fire, test } from '../support/scheduler-harness.js';
import { spinForever } from '../support/tasks/common.js';
import {
  cleanUpAtGate,
  countLines,
  listenInJob,
  scratchFile,
  waitInJob,
  writeAndCleanUp,
} from '../support/tasks/ending-tasks.js';

const cooperatively = { timeout: Infinity };

for (const Kind of [AsyncEventHandler, BoundAsyncEventHandler]) {
  test(`${Kind.name}: shutdown() settles after an idle lane's clean-ups and writes`, async (t) => {
    const [log, file] = [new RTEventBuffer(), scratchFile(t)];
    await completed(fire(new Kind(writeAndCleanUp, { args: [log, file] })), 1);
    await shutdown(cooperatively);
    t.deepEqual([log.fetchAll(), countLines(file)], [['second', 'first'], 200]);
  });

  test(`${Kind.name}: shutdown() aborts an awaiting job's signal, and then its lane cleans up`, async (t) => {
    const log = new RTEventBuffer();
    fire(new Kind(waitInJob, { args: [log, 'awaits'] }));
    await log.fetchAsync();
    await shutdown(cooperatively);
    t.deepEqual(log.fetchAll(), ['finally', 'second', 'first']);
  });
}

test('the signal of a job that has finished does not abort', async (t) => {
  const log = new RTEventBuffer();
  fire(new BoundAsyncEventHandler(listenInJob, { args: [log] }), 2);
  await log.fetchAsync();
  await shutdown(cooperatively);
  t.deepEqual(log.fetchAll(), ['abort 1', 'finally']);
});

test("a destroyed handler's lane cleans up, and does not hold up the next handler", async (t) => {
  const [log, gate] = [new RTEventBuffer(), new RTEventBuffer()];
  for (let i = 0; i < 2; i++) {
    const handler = fire(new BoundAsyncEventHandler(cleanUpAtGate, { args: [log, gate] }));
    await completed(handler, 1);
    handler.destroy();
    t.is(await log.fetchAsync(), 'cleaning');
  }
  await shutdown({ timeout: 0 });
});

test('a job that uses up the timeout is terminated, and so is a clean-up that hangs', async (t) => {
  const [log, started] = [new RTEventBuffer(), new RTEventBuffer()];
  await completed(fire(new BoundAsyncEventHandler(cleanUpAtGate, { args: [log, new RTEventBuffer()] })), 1);
  fire(new BoundAsyncEventHandler(spinForever, { args: [started] }));
  await started.fetchAsync();
  await shutdown({ timeout: 1 });
  t.deepEqual(log.fetchAll(), ['cleaning']);
});
