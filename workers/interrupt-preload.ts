// `escapement run` passes this module to `node --require`. It notifies the command when the program's own listeners
// receive Ctrl-C.
import { writeSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { SIGINT_HANDLED_FD } from '../packages/cli/sigint-fd.ts';

// A process that the program forks must not inherit this preload.
const position = process.execArgv.indexOf(`--require=${__filename}`);
if (position >= 0) process.execArgv.splice(position, 1);

// Adding a SIGINT listener would keep Ctrl-C from ending a program that has no listener. So this wraps `process.emit` instead.
if (isMainThread) {
  const { emit } = process;
  process.emit = function (this: NodeJS.Process, ...args: unknown[]) {
    try {
      if (args[0] === 'SIGINT') writeSync(SIGINT_HANDLED_FD, '.');
    } catch {
      // The `escapement run` process has exited.
    }
    return Reflect.apply(emit, this, args);
  } as typeof emit;
}
