import { AsyncEventHandler, OneShotTimer, pipeline, RealtimeThread, RTEventBuffer } from 'escapement';
import { analyze } from 'escapement/analysis';
import { toReadable } from 'escapement/interop';
import { answer, halves, Refusal, refuse, square } from './tasks.js';

/** Uses each kind of worker. */
export async function main() {
  const out = new RTEventBuffer(1, { codec: halves });
  const failure = new RealtimeThread(refuse)
    .start()
    .joinAsync()
    .catch((error) => error);
  new OneShotTimer(1, new AsyncEventHandler(answer, { args: [out] })).start();
  const squares = await pipeline([2, 3]).map(square, { workers: 1 }).toArray();
  const { feasible } = analyze([{ cost: 1, period: 2 }]);
  const [half] = await toReadable(out, { keepOpen: true }).take(1).toArray();
  console.log(`${squares} ${half} ${(await failure) instanceof Refusal} ${out.constructor.name} ${feasible}`);
}
