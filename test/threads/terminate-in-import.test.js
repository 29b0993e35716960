// From Node 22, a termination during the import of CommonJS lets the importers run.
import { setEnvironmentData } from 'node:worker_threads';
import { AsyncEvent, AsyncEventHandler, RTEventBuffer, shutdown } from 'escapement';
import { start, test, until } from '../support/harness.js';
import { postAnswer } from './fixtures/imports-stalled.js';

const words = new Int32Array(new SharedArrayBuffer(8));
setEnvironmentData('stalled', words);
const stalled = () => until(() => Atomics.load(words, 0) === 1);

for (const [mode, importer] of ['throws', 'spins'].entries()) {
  test(`a thread ends as terminated in the middle of an import, if the importer then ${importer}`, async (t) => {
    words.set([0, mode]);
    const thread = start(postAnswer, new RTEventBuffer());
    await stalled();
    await thread.terminate();
    t.throws(() => thread.join(), { name: 'ThreadDiedError', message: /was terminated/ });
  });

  test(`a handler works after a shutdown in the middle of an import, if the importer then ${importer}`, async (t) => {
    words.set([0, mode]);
    const [event, out] = [new AsyncEvent(), new RTEventBuffer()];
    event.addHandler(new AsyncEventHandler(postAnswer, { args: [out] }));
    await stalled();
    await shutdown({ timeout: 0 });
    event.fire();
    t.is(await out.fetchAsync(), 42);
  });
}
