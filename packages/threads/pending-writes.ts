/**
 * Waits for the writes that an ending worker has begun, but not for its timers, idle sockets and read loops.
 *
 * Node has no event for that. So this module unreferences the idle handles, and lets the event loop run until it is
 * empty, which covers even the work that Node does not list, such as zlib's. Timers cannot be found to be unreferenced,
 * and may keep the loop alive for ever. So the module also polls for signs of writes, and stops when there is none.
 */
import { type AsyncHook, createHook, executionAsyncResource } from 'node:async_hooks';
import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { nowMs, quote, whenLoopEmpties } from '../base/index.ts';
import { ownInfo } from '../memory/index.ts';
import { ReadLoops } from './read-loops.ts';

/** Node's names for requests to the file system, which do not tell reads from writes, and for writes to sockets. */
const WRITE_REQUEST = /^(FSReq|FileHandleCloseReq|CloseReq)|(Write|Send|Shutdown)Wrap$/;
/** The classes of Node's objects for file I/O and compression. From Node 26, `writeFile` is a job, which is not listed. */
const WRITE_STEP = /^(FSReq|Zlib|Brotli|Zstd)|FileJob$/;

const POLL_MS = 1;
/** A task may have left a loop of writes that never ends, or a socket whose peer never reads. */
const MAX_WAIT_MS = 10_000;
/**
 * How long to wait while no write is pending, for a child process that is about to exit or for work that Node does not
 * list. A Worker or an add-on that the task has left running looks the same as such work, and may never end.
 */
const MAX_QUIET_MS = 500;
/** A logger may take a few turns to get from one write to the next. A loop of immediates takes turns for ever. */
const MAX_QUIET_TURNS = 16;

type Handle = Partial<Pick<Socket, 'writableLength' | 'unref'> & Pick<ChildProcess, 'killed' | 'stdin'>>;

/** The referenced sockets, ports, child processes and the like. `getActiveResourcesInfo` gives only their names. */
function activeHandles(): Handle[] {
  return (process as { _getActiveHandles?: () => Handle[] })._getActiveHandles?.() ?? [];
}

function hasUnsentData(handle: Handle): boolean {
  return (handle.writableLength ?? 0) > 0;
}

/** Only the thread that started a child process can collect its exit status. Otherwise the child stays a zombie. */
function isExitingChild(handle: Handle): boolean {
  return handle.killed === true || handle.stdin?.writableEnded === true;
}

/** Resolves with true if the event loop empties within `POLL_MS`. */
function loopEmpties(): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => (cancel(), resolve(false)), POLL_MS).unref();
    const cancel = whenLoopEmpties(() => (clearTimeout(timer), resolve(true)));
  });
}

/** Calls `onStep` whenever a step of file I/O or of compression completes. This slows every promise while it is enabled. */
function watchSteps(readLoops: ReadLoops, onStep: () => void): AsyncHook {
  return createHook({
    init: (_id, _type, _triggerId, resource) => readLoops.onCreated(resource),
    before() {
      const resource = executionAsyncResource();
      readLoops.onCompleted(resource);
      if (WRITE_STEP.test(resource.constructor?.name)) onStep();
    },
  }).enable();
}

export async function finishWrites(): Promise<void> {
  const startMs = nowMs();
  let [lastWriteMs, quietTurns] = [startMs, 0];
  const noteWrite = (): void => void ([lastWriteMs, quietTurns] = [nowMs(), 0]);
  const readLoops = new ReadLoops();
  let hook: AsyncHook | undefined;
  // A stream makes its first request in a later tick.
  await new Promise((resolve) => process.nextTick(resolve));
  try {
    while (lastWriteMs - startMs < MAX_WAIT_MS) {
      const handles = activeHandles();
      for (const handle of handles) if (!hasUnsentData(handle) && !isExitingChild(handle)) handle.unref?.();
      const resources = process.getActiveResourcesInfo();
      const requests = resources.filter((name) => WRITE_REQUEST.test(name));
      if (handles.some(hasUnsentData) || requests.length > readLoops.countListed()) noteWrite();
      else if (readLoops.isOnlyReading()) return;
      else if (resources.includes('Immediate') && quietTurns++ < MAX_QUIET_TURNS) {
        hook ??= watchSteps(readLoops, noteWrite); // A fast write can begin and complete between two checks.
        await new Promise((resolve) => setImmediate(resolve));
        continue;
      } else if (resources.length > 0 && !handles.some(isExitingChild)) return;
      else if (nowMs() - lastWriteMs > MAX_QUIET_MS) return;
      if (await loopEmpties()) return;
      hook ??= watchSteps(readLoops, noteWrite);
    }
    warnOfUnfinishedWrites();
  } finally {
    hook?.disable();
  }
}

function warnOfUnfinishedWrites(): void {
  process.stderr.write(
    `Thread ${quote(ownInfo.identity.name)} is ending with I/O unfinished, after waiting ${MAX_WAIT_MS / 1000} s for it. ` +
      'Await the I/O or stop it, in the task or in onThreadEnd().\n',
  );
}
