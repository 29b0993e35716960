/** The life of a lane: a worker that runs handlers. A bound handler has one to itself. */
import { inspect } from 'node:util';
import type { MessagePort } from 'node:worker_threads';
import {
  forgetInterrupt,
  introduce,
  load,
  peek,
  PENDING,
  poke,
  registerSupervised,
  rouse,
  selfId,
  store,
  waitFor,
  type Words,
  WORK,
} from '../../memory/index.ts';
import { manageThisThread, osThread, ownCpuNs, setThreadPriority } from '../../os/index.ts';
import { connectToParent, redirectOutput } from '../../threads/index.ts';
import { closeJob } from '../jobs/job.ts';
import { offerIfWaiting } from '../jobs/offer.ts';
import { applyPriority } from '../jobs/schedulable-record.ts';
import { BAND_PRIORITIES } from '../state/bands.ts';
import { LaneState, LaneWord } from '../state/global-layout.ts';
import { SchedWord } from '../state/layout.ts';
import { isCurrent, type Ref } from '../state/lifetime.ts';
import { news, schedulables } from '../state/memory.ts';
import { glimpseName } from '../state/names.ts';
import { locked } from '../state/record-lock.ts';
import { hasLiveRunner } from '../timers/activity.ts';
import { Idling } from './lane-idle.ts';
import { type Desk, localCall, takeDesk } from './local-run-queue.ts';
import { PooledLane } from './pooled-lane.ts';
import { runJob } from './run-job.ts';
import { Library } from './task-cache.ts';

/** A place in a band, or a bound handler and its kit. */
export type Post =
  | { readonly band: number; readonly number: number }
  | { readonly index: number; readonly generation: number; readonly kit: number };

export interface LaneData {
  readonly post: Post;
  /** `LaneWord`s. */
  readonly words: Words;
  readonly status: Words;
  readonly control: MessagePort;
  readonly mail: MessagePort;
}

/** Returns when the handler has been destroyed or freed, or the lane has been dismissed. */
async function serveBound(
  handler: Ref,
  desk: Desk,
  words: Words,
  library: Library,
  idling: Idling,
): Promise<void> {
  const s = handler.index;
  locked(schedulables, s, () => {
    if (!isCurrent(handler) || load(words, LaneWord.DISMISSED) === 1) return;
    if (schedulables.get(s, SchedWord.RUNNER) !== 0 && !hasLiveRunner(s)) closeJob(s, true);
    schedulables.store(s, SchedWord.SERVER, selfId());
    offerIfWaiting(s);
  });
  applyPriority(s);
  news.wakeAll();
  let awaiting = 0;
  const isOver = (): boolean =>
    awaiting === 0 && (!isCurrent(handler) || load(words, LaneWord.DISMISSED) === 1);
  const wait = { ...desk.wait, attempt: () => isOver() || desk.wait.attempt(), subject: WORK };
  while (!isOver()) {
    const job = desk.take();
    if (job === null) {
      if (idling.spin(wait)) continue;
      if (!((await idling.turn()) && awaiting === 0 && idling.block(wait))) await idling.waitAsync(wait);
      continue;
    }
    poke(words, LaneWord.JOBS, peek(words, LaneWord.JOBS) + 1);
    const call = localCall(job) ?? library.callFor(job) ?? (await library.awaitCall(job));
    if (awaiting === 0) forgetInterrupt(); // It was meant for an earlier job.
    const pending = runJob(job, call, job.index === s);
    if (pending !== null) {
      awaiting++;
      void pending.then(() => (awaiting--, rouse(selfId())));
    }
    if (idling.isTurnDue(job) || pending !== null) await idling.turn();
  }
}

export async function runLane({ post, words, status, control, mail }: LaneData): Promise<never> {
  const exit = process.exit.bind(process);
  introduce(
    'lane',
    'band' in post ? `lane ${post.band}.${post.number}` : `lane of ${glimpseName(post.index)}`,
  );
  registerSupervised(status);
  store(words, LaneWord.THREAD, selfId());
  store(words, LaneWord.OS_THREAD, osThread());
  connectToParent(control);
  redirectOutput();
  ownCpuNs(); // The first reading is slow.
  process.on('uncaughtException', (error) => {
    if (process.listenerCount('uncaughtException') > 1) return; // A handler's module has its own listener.
    process.stderr.write(`A callback or a promise that a handler left behind failed:\n${inspect(error)}\n`);
  });

  const [library, idling] = [new Library(mail, words), new Idling()];
  await idling.turn();
  if ('band' in post) {
    await library.obeyMail();
    manageThisThread();
    setThreadPriority(selfId(), BAND_PRIORITIES[post.band]);
    await new PooledLane(post.band, post.number, words, library, idling).serve();
  } else {
    const desk = takeDesk();
    const handler = { table: schedulables, index: post.index, generation: post.generation };
    const gone = { attempt: () => !isCurrent(handler) || PENDING, sets: [], inTurn: false, background: true };
    await Promise.race([library.awaitKit(post.kit), waitFor(gone, undefined, 'Watching a handler')]);
    manageThisThread();
    await serveBound(handler, desk, words, library, idling);
    store(words, LaneWord.STATE, LaneState.RETIRING);
  }
  return exit();
}
