// Uses what Node's type stripping does not support: an enum, and an import with no extension.
import { isMainThread } from 'node:worker_threads';
import { AsyncEvent, AsyncEventHandler, RTEventBuffer, task } from 'escapement';
import { SCALE } from './units';

enum Size {
  LARGE = 3,
}

const answer = task(import.meta.url, (out: RTEventBuffer<number>) => out.post(Size.LARGE * SCALE));

if (isMainThread) {
  const out = new RTEventBuffer<number>();
  const event = new AsyncEvent();
  event.addHandler(new AsyncEventHandler(answer, { args: [out] }));
  event.fire();
  console.log(await out.fetchAsync());
}
