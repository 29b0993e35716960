/** Failures that the program has not noticed. They are printed, and make the exit code non-zero. */
import { setTimeout } from 'node:timers';
import { inspect } from 'node:util';
import { isMainThread } from 'node:worker_threads';
import { openRing } from '../buffer/index.ts';
import { control, ControlWord, load, store } from '../memory/index.ts';
import { ThreadRecordWord } from './layout.ts';
import { writeFully, writeLocked } from './output.ts';
import type { Failure } from './protocol.ts';
import { ThreadRecord } from './record.ts';

/**
 * How long an unnoticed failure waits before it is printed. The report cannot always wait for the exit, because a
 * program that is waiting for the failed thread would never exit.
 */
const GRACE_MS = 2000;

export function wasNoticed({ record, closedRings }: Failure): boolean {
  return (
    new ThreadRecord(record).outcome.wasNoticed() ||
    closedRings.some((ring) => openRing(ring).reason.wasNoticed())
  );
}

const CLOSES_ADVICE =
  "If the program waits for its items, list the buffer in the thread's `closes`: the wait then throws.\n";

function describe({ record, text }: Failure, state: string, advice = ''): Buffer {
  return Buffer.from(`${new ThreadRecord(record).title} failed, and ${state}:\n${text}\n${advice}`);
}

/**
 * Prints the failure after `GRACE_MS`, unless the program has noticed it. The delay restarts while a consumer is still
 * fetching from a closed ring, since that consumer will reach the error. This runs on the supervisor, because the host
 * may be blocked.
 */
export function reportSoon(failure: Failure): void {
  const progress = (): string => failure.closedRings.map((ring) => openRing(ring).head()).join();
  const before = progress();
  setTimeout(() => {
    if (wasNoticed(failure)) return;
    if (progress() !== before) return reportSoon(failure);
    const advice = failure.record.closes.length === 0 ? CLOSES_ADVICE : '';
    writeLocked(2, describe(failure, 'has not been joined yet', advice)).then(
      () => new ThreadRecord(failure.record).set(ThreadRecordWord.REPORTED, true),
      () => {}, // `reportAtExit` will try again.
    );
  }, GRACE_MS).unref();
}

export function reportAtExit(failures: readonly Failure[]): void {
  for (const failure of failures.filter((each) => !wasNoticed(each))) {
    if (!new ThreadRecord(failure.record).get(ThreadRecordWord.REPORTED))
      writeFully(2, describe(failure, 'was never joined'));
    store(control, ControlWord.FAILED, 1);
  }
  applyExitCode();
}

/** For a thread that has no outcome to put the error in, such as a lane or the main thread. */
export function reportCleanupError(error: unknown): void {
  writeFully(2, Buffer.from(`A clean-up failed as its thread ended:\n${inspect(error)}\n`));
  store(control, ControlWord.FAILED, 1);
  applyExitCode();
}

function applyExitCode(): void {
  if (load(control, ControlWord.FAILED) === 1 && isMainThread) process.exitCode ||= 1;
}

// The failed thread's host may be a worker, whose own exit code is not the process's.
if (isMainThread) process.on('exit', applyExitCode);
