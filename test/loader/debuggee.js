// Sets a breakpoint in a TypeScript file as a debugger would, on the main thread and on a worker, and prints where each paused.
import { readFileSync } from 'node:fs';
import { Session } from 'node:inspector';
import { isMainThread } from 'node:worker_threads';
import {
  generatedPositionFor,
  LEAST_UPPER_BOUND,
  originalPositionFor,
  TraceMap,
} from '@jridgewell/trace-mapping';
import { RealtimeThread, task } from 'escapement';

const pauseAt = task(import.meta.url, (statement) => {
  const session = new Session();
  session.connect();
  const scripts = [];
  session.on('Debugger.scriptParsed', ({ params }) => scripts.push(params));
  session.post('Debugger.enable');
  const { url, sourceMapURL } = scripts.find((script) => script.url.endsWith('/escapement-runtime.cjs'));
  const mapUrl = new URL(sourceMapURL, url);
  const map = new TraceMap(readFileSync(mapUrl, 'utf8'), mapUrl.href);
  const linesOf = (source) => readFileSync(new URL(source), 'utf8').split('\n');

  const source = map.resolvedSources.find((each) => linesOf(each).some((line) => line.includes(statement)));
  const line = linesOf(source).findIndex((each) => each.includes(statement)) + 1;
  const target = generatedPositionFor(map, { source, line, column: 0, bias: LEAST_UPPER_BOUND });
  session.post('Debugger.setBreakpointByUrl', {
    url,
    lineNumber: target.line - 1,
    columnNumber: target.column,
  });

  const pauses = [];
  session.on('Debugger.paused', ({ params }) => {
    const { lineNumber, columnNumber } = params.callFrames[0].location;
    const original = originalPositionFor(map, { line: lineNumber + 1, column: columnNumber });
    pauses.push([original.source.split('/').at(-1), linesOf(original.source)[original.line - 1].trim()]);
  });
  task.from(import.meta.url);
  session.disconnect();
  return pauses;
});

if (isMainThread) {
  const args = process.argv.slice(2);
  console.log(JSON.stringify([pauseAt(...args), new RealtimeThread(pauseAt, { args }).start().join()]));
}
