/** Failures that the program has not noticed. They are printed, and make the exit code non-zero. */
import { setTimeout } from 'node:timers';
import { openRing } from '../buffer/index.ts';
import { writeFully } from './output.ts';
import type { Failure } from './protocol.ts';
import { ThreadRecord } from './record.ts';

/** A program that waits for a failed thread's items would never exit, so the report cannot always wait for that. */
const GRACE_MS = 2000;

export function wasNoticed({ record, carriers }: Failure): boolean {
  return (
    new ThreadRecord(record).outcome.wasNoticed() ||
    carriers.some((ring) => openRing(ring).reason.wasNoticed())
  );
}

/** Prints a failure that has not been noticed, once. Returns whether it is unnoticed. */
export function report(failure: Failure): boolean {
  if (wasNoticed(failure)) return false;
  const record = new ThreadRecord(failure.record);
  if (record.claimReport()) {
    writeFully(2, Buffer.from(`${record.title} failed, and nothing has joined it:\n${failure.text}\n`));
  }
  return true;
}

/** Runs on the supervisor, since the host may be blocked. A consumer meets a closed buffer's error in its own time. */
export function reportSoon(failure: Failure): void {
  if (failure.carriers.length === 0) setTimeout(report, GRACE_MS, failure).unref();
}
