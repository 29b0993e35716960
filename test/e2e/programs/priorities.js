// Prints, as JSON, the OS priority of threads, lanes and stages. An OS priority is "nice N" or "fifo N".
import { readFileSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import * as api from 'escapement';

const { AsyncEventHandler, BoundAsyncEventHandler, RealtimeThread, RTEventBuffer } = api;

const ownPriority = api.task(import.meta.url, () => {
  const fields = readFileSync('/proc/thread-self/stat', 'latin1').split(') ').at(-1).split(' ');
  return fields[41 - 3] === '1' ? `fifo ${fields[40 - 3]}` : `nice ${fields[19 - 3]}`;
});
const report = api.task(import.meta.url, (answers) => answers.post(ownPriority()));
const reportOnRequest = api.task(import.meta.url, (requests, answers) => {
  while (requests.fetch()) answers.post(ownPriority());
});

function startReporter(priority) {
  const [requests, answers] = [new RTEventBuffer(), new RTEventBuffer()];
  const thread = new RealtimeThread(reportOnRequest, { args: [requests, answers], priority }).unref().start();
  return { thread, ask: () => (requests.post(true), answers.fetch()) };
}

function ofHandler(Kind, priority) {
  const answers = new RTEventBuffer();
  new Kind(report, { args: [answers], priority }).getAndIncrementPendingFireCount();
  return answers.fetch();
}

if (isMainThread) {
  try {
    api.configure({ osPriority: process.argv[2] });
  } catch (error) {
    console.log(JSON.stringify({ refused: error.code, message: error.message }));
    process.exit();
  }
  const [normal, low] = [startReporter(), startReporter(1)];
  const result = { normalAlone: normal.ask(), low: low.ask() };
  const top = startReporter(40);
  Object.assign(result, { top: top.ask(), normalBesideTop: normal.ask() });
  top.thread.setPriority(7);
  low.thread.setPriority(30);
  Object.assign(result, { lowered: top.ask(), raised: low.ask(), raisedTo: low.thread.getPriority() });
  result.lanes = [5, 40].map((priority) => ofHandler(AsyncEventHandler, priority));
  result.bound = ofHandler(BoundAsyncEventHandler, 5);
  [result.stage] = await api.pipeline([0]).map(ownPriority, { workers: 1, priority: 3 }).toArray();
  RealtimeThread.currentThread().setPriority(1);
  console.log(JSON.stringify({ ...result, main: ownPriority(), capabilities: api.capabilities() }));
}
