// Waits for something that shows in a trace, and then ends as its first argument says.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeSync } from 'node:fs';
import { pipeline, RealtimeThread, RTEventBuffer } from 'escapement';
import { base, memory } from '../../../../dist/internals.js';
import { identity } from '../../tasks/common.js';

const jobs = new RTEventBuffer(1, { name: 'jobs' });
jobs.tryFetch(2);

function hang() {
  // Prints "hung" once this thread is asleep and the collector has seen that.
  memory.addParkListener({
    asleep: () => (memory.tracing && memory.flushTrace(), writeSync(1, 'hung\n')),
    awake() {},
  });
  jobs.fetch();
}

const ENDINGS = {
  echo() {
    const { argv, execArgv } = process;
    console.log(JSON.stringify({ argv: argv.slice(1), execArgv, input: readFileSync(0, 'utf8') }));
    console.error('to stderr');
    // The trace's pipe must not stay open in a process that outlives this one.
    execFileSync('sh', ['-c', 'test ! -e /dev/fd/3 && test ! -e /dev/fd/4']);
    process.exitCode = 7;
  },
  throws() {
    throw new Error('Thrown on purpose.');
  },
  exits: () => process.exit(3),
  hangs: hang,
  deaf: () => (process.on('SIGINT', () => {}), hang()),
  lingers() {
    process.on('SIGINT', hang);
    console.log('listening');
    void RealtimeThread.sleepAsync(1e9);
  },
  counts() {
    let count = 0;
    process.on('SIGINT', () => console.log(`SIGINT ${++count}`));
    process.on('SIGTERM', () => process.exit(count));
    console.log('listening');
    void RealtimeThread.sleepAsync(1e9);
  },
  async leaves() {
    new RTEventBuffer(1, { name: `${'cut😀'.slice(0, 4)}\0` });
    for await (const item of pipeline([1, 2, 3]).map(identity, { workers: 1 })) if (item) break;
    memory.flushTrace();
    console.log(`${Atomics.load(memory.trace.words, memory.TraceWord.WATCHED)} watched`);
  },
  floods() {
    // The test cannot rely on a slow collector, so it advances the log's count as if the log had been overwritten
    // twice.
    const counter = memory.countAt(memory.slotOf(memory.selfId()));
    for (let i = 0; i < memory.LOG_RECORDS; i++)
      memory.traceEvent(memory.TraceType.BIRTH, 0, 0, base.nowStamp(), base.nowStamp(), 0);
    memory.flushTrace();
    Atomics.add(memory.trace.words, counter, 2 * memory.LOG_RECORDS);
    for (let i = 0; i < 300; i++) new RTEventBuffer(1);
    new RTEventBuffer(1, { name: 'late' });
    jobs.tryFetch(2);
  },
};

ENDINGS[process.argv[2]]();
