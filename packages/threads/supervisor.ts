/**
 * The supervisor starts every worker, so it is notified of each death at once. It never blocks and runs no user code.
 *
 * SUPER-1  The supervisor serves a dead thread's last requests before it reaps that thread. So a thread that the dead
 *          thread started is not lost, and the process never appears idle in between.
 * SUPER-2  Only the supervisor interrupts a thread that has been asked to stop, and does so once. A requester could be
 *          terminated before it had sent the interrupt, and a second requester's would land in a `finally` block.
 */
import { inspect } from 'node:util';
import { MessageChannel, type MessagePort, type Worker } from 'node:worker_threads';
import { expose } from 'comlink';
import { after, nowMs, ThreadDiedError } from '../base/index.ts';
import {
  beginAwait,
  load,
  PENDING,
  selfId,
  setThreadIdentity,
  StatusWord,
  store,
  waitFor,
  wakeEveryone,
  wakeThread,
  type Words,
  WORK_BLOCKER,
} from '../memory/index.ts';
import { loadTaskNow } from '../modules/index.ts';
import { reapOnExit } from './adopt.ts';
import { reportSoon } from './failures.ts';
import { useOwnControlPlane } from './launch.ts';
import { ThreadRecordWord } from './layout.ts';
import { lifecycle } from './lifecycle.ts';
import { maxHeapMib } from './limits.ts';
import { deliverNow, endpoint } from './ports.ts';
import type {
  ControlPlane,
  Launch,
  HostMessage,
  Scheduling,
  Service,
  SupervisorData,
  ThreadData,
} from './protocol.ts';
import { ThreadRecord } from './record.ts';
import { spawn } from './spawn.ts';
import { terminateWorker } from './terminate.ts';

interface Child {
  readonly record: ThreadRecord;
  /** The thread that started this one. Undefined if the host started it, and once the starter has ended. */
  starter: Child | undefined;
  /** What to print if the thread's failure goes unnoticed. */
  explanation?: string;
  /** Set once the thread has been asked to stop. */
  cancelGrace?: () => void;
}

class Supervisor {
  readonly #data: SupervisorData;
  readonly #children = new Set<Child>();
  readonly #scheduling: Scheduling;
  #service: Service | undefined;
  #holds = 0;
  #busy = false;
  /** Set once a shutdown has begun: the function that interrupts or terminates a thread. */
  #closing: ((record: ThreadRecord) => void) | null = null;

  #timeoutMs = Infinity;
  #deadlineMs = Infinity;

  constructor(data: SupervisorData, scheduling: Scheduling) {
    this.#scheduling = scheduling;
    this.#data = data;
  }

  serve(port: MessagePort, caller?: Child): void {
    expose(this.planeFor(caller), endpoint(port));
  }

  planeFor(caller: Child | undefined): ControlPlane {
    return {
      start: (launch) => this.#start(launch, caller),
      hold: (count) => {
        this.#holds = count;
        this.#reportBusy(true);
      },
      explain: (text) => void (caller && (caller.explanation = text)),
      startService: (descriptors) => {
        const { ofMainThread } = this.#data;
        this.#service ??= this.#scheduling.openService({
          ofMainThread,
          supervise: (...args) => this.#supervise(...args),
        });
        this.#service.addDescriptors(descriptors);
      },
      run: ({ task, args }) => void loadTaskNow(task)(...args),
      shutdown: (timeoutMs) => this.#shutdown(timeoutMs),
      prepareExit: (done) => void this.#prepareExit(done),
    };
  }

  #sendToHost(message: HostMessage): void {
    this.#data.hostMessages.postMessage(message);
  }

  #reportBusy(evenIfUnchanged = false): void {
    const busy = [...this.#children].some(({ record }) => !record.get(ThreadRecordWord.UNREF));
    if (busy !== this.#busy || evenIfUnchanged) this.#sendToHost({ busy, holds: this.#holds });
    this.#busy = busy;
  }

  #start(launch: Launch, starter: Child | undefined): void {
    const child: Child = { record: new ThreadRecord(launch.record), starter };
    child.record.setParent(selfId());
    this.#children.add(child);
    // This comes first, since a host that a handler kept alive stays alive only while the thread is REQUESTED.
    this.#reportBusy();
    lifecycle.emit('threadStarting', launch.record.schedulable[0]);
    try {
      this.#watch(child, this.#spawn(child, launch));
      this.#closing?.(child.record);
    } catch (error) {
      launch.args.close();
      this.#finish(child, error);
    }
  }

  #spawn(child: Child, launch: Launch): Worker {
    const { port1, port2 } = new MessageChannel();
    const workerData: ThreadData = { ...launch, control: port2 };
    const worker = spawn('thread', {
      name: launch.record.name,
      workerData,
      transferList: [launch.args, port2],
      resourceLimits: {
        maxOldGenerationSizeMb: this.#scheduling.heapLimitMib(launch.record.schedulable[0]) || maxHeapMib(),
      },
    });

    let crash: unknown;
    worker.on('error', (error) => (crash = error));
    this.#supervise(worker, port1, child);
    worker.once('exit', (code) => this.#finish(child, deathErrorOf(child.record, code, crash)));
    return worker;
  }

  #supervise(worker: Worker, port: MessagePort, child?: Child): void {
    this.serve(port, child);
    reapOnExit(worker);
    worker.prependOnceListener('exit', () => {
      deliverNow(port); // SUPER-1
      port.close();
    });
  }

  /** Watches the record's STOP, STOP_REQUESTED and UNREF flags. These requests come through the record so that any thread can make them. */
  #watch(child: Child, worker: Worker): void {
    const { record } = child;
    let unref = record.get(ThreadRecordWord.UNREF);
    const attempt = (): true | typeof PENDING => {
      if (!this.#children.has(child)) return true;
      if (record.get(ThreadRecordWord.UNREF) !== unref) {
        unref = !unref;
        this.#reportBusy();
      }
      if (record.get(ThreadRecordWord.STOP_REQUESTED)) child.cancelGrace ??= beginGrace(record);
      if (!record.get(ThreadRecordWord.STOP)) return PENDING;
      void terminateWorker(worker);
      return true;
    };
    void waitFor({ attempt, sets: [record.watchers], exclusive: false }, undefined, 'Watching a thread');
  }

  /** Ends a thread's record. `death` becomes the outcome if the task left none. */
  #finish(child: Child, death: unknown): void {
    const { record } = child;
    child.cancelGrace?.();
    const died = record.fail(death);
    const closedRings = record.closeBuffers();
    const text = died ? (record.get(ThreadRecordWord.STOP) ? undefined : inspect(death)) : child.explanation;
    if (text !== undefined && record.outcome.hasFailed() && !record.outcome.wasNoticed()) {
      const failure = { record: record.memory, closedRings, text };
      this.#sendToHost({ failure });
      reportSoon(failure);
    }
    this.#children.delete(child);
    record.end();
    this.#reportBusy();
    for (const other of this.#children) {
      if (other.starter !== child) continue;
      other.starter = undefined;
      if (other.record.get(ThreadRecordWord.DEPENDENT)) stopOrphan(other.record);
    }
    this.#exitIfDone();
  }

  async #prepareExit(done: Words): Promise<void> {
    const records = [...this.#children].map(({ record }) => record);
    const dependents = records.filter((record) => record.get(ThreadRecordWord.DEPENDENT));
    dependents.forEach(stopOrphan);
    const stopped = dependents.map((record) => waitFor(record.stopWait(), undefined, 'Stopping a thread'));
    const others: Promise<void>[] = [];
    lifecycle.emit('hostExiting', (ended) => others.push(ended));
    await Promise.all([...stopped, ...others, this.#service?.retireLanes()]);
    store(done, 0, 1);
    wakeEveryone();
  }

  #exitIfDone(): void {
    if (this.#closing === null || this.#children.size > 0) return;
    if (this.#service === undefined) process.exit();
    // A handler may start a thread meanwhile.
    void this.#service
      .stop(this.#deadlineMs - nowMs(), this.#timeoutMs > 0)
      .then(() => this.#children.size === 0 && process.exit());
  }

  #shutdown(timeoutMs: number): void {
    this.#timeoutMs = Math.min(this.#timeoutMs, timeoutMs);
    this.#deadlineMs = Math.min(this.#deadlineMs, nowMs() + timeoutMs);
    lifecycle.emit('stoppingThreads');
    this.#service?.interrupt();
    const stopAll = (stop: (record: ThreadRecord) => void): void => {
      this.#closing = (record) => {
        record.set(ThreadRecordWord.SHUT_DOWN, true);
        stop(record);
      };
      for (const { record } of this.#children) this.#closing(record);
      this.#exitIfDone();
    };
    if (timeoutMs <= 0) return stopAll(terminate);
    stopAll((record) => (record.get(ThreadRecordWord.DEPENDENT) ? record.requestStop() : record.interrupt()));
    after(timeoutMs, () => stopAll(terminate));
  }
}

function terminate(record: ThreadRecord): void {
  record.set(ThreadRecordWord.STOP, true);
}

/** SUPER-2. Returns a function that cancels the termination. */
function beginGrace(record: ThreadRecord): () => void {
  record.interrupt();
  wakeThread(load(record.memory.status, StatusWord.ID)); // An interrupt does not end an async wait.
  return after(record.graceMs(), () => terminate(record));
}

/** The starter would have reported the errors of the thread's clean-ups. Now they are printed. */
function stopOrphan(record: ThreadRecord): void {
  // A starter that has stopped the thread has also dealt with its failure.
  if (record.get(ThreadRecordWord.STOP) || record.get(ThreadRecordWord.STOP_REQUESTED)) return;
  record.outcome.notice(false);
  record.requestStop();
}

function deathErrorOf(record: ThreadRecord, exitCode: number, crash: unknown): ThreadDiedError {
  const { title } = record;
  if (record.get(ThreadRecordWord.STOP))
    return new ThreadDiedError(
      `${title} was terminated${record.get(ThreadRecordWord.SHUT_DOWN) ? ' by a shutdown' : ''}.`,
    );
  if (crash === undefined) {
    const message =
      `${title} exited with code ${exitCode} before its task finished: it called process.exit(), or awaited ` +
      'something that nothing was left to settle.';
    return Object.assign(new ThreadDiedError(message), { exitCode });
  }
  const outOfMemory = (crash as NodeJS.ErrnoException | null)?.code === 'ERR_WORKER_OUT_OF_MEMORY';
  return new ThreadDiedError(`${title} ${outOfMemory ? 'ran out of memory' : 'crashed'}.`, { cause: crash });
}

export function runSupervisor(data: SupervisorData, scheduling: Scheduling): void {
  setThreadIdentity('supervisor', 'supervisor');
  store(data.identity, 0, selfId());
  beginAwait(WORK_BLOCKER); // Dumps always show the supervisor as waiting for work, since it only responds to events.
  const supervisor = new Supervisor(data, scheduling);
  supervisor.serve(data.control);
  // A pool's manager runs on this thread, and starts threads as any other thread does.
  useOwnControlPlane(supervisor.planeFor(undefined));
}
