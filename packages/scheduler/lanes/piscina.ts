/**
 * Starts lanes with piscina. piscina starts its workers from a file in its package, which a bundle would not have. So
 * the runtime image includes piscina's code.
 */
import threads, { type Worker, type WorkerOptions } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import { ownCode } from '../../base/index.ts';
import { compile } from '../../loader/index.ts';
import { spawn } from '../../threads/index.ts';
import { type LaneData, runLane } from './lane-main.ts';

/** The module name by which a piscina worker loads its task. */
const LANE = 'escapement-lane';

/** What the image's piscina script returns. */
interface Vendored {
  pool(): { Piscina: typeof Piscina };
  worker(): void;
}

let vendored: Vendored | undefined;

/** Replaces Node's `Worker` for piscina, which calls this function with `new`. */
function LaneThread(_file: string, options: WorkerOptions): Worker {
  return spawn('lane', options);
}

/** Compiled on demand, so that a supervisor with no lanes does not pay for piscina. */
function piscina(): Vendored {
  const { filename, image } = ownCode;
  const modules = new Map<string, unknown>([
    [LANE, runLane],
    ['node:worker_threads', { ...threads, Worker: LaneThread }],
  ]);
  const require = (name: string): unknown => modules.get(name) ?? process.getBuiltinModule(name);
  return (vendored ??= compile(filename, image.piscina).runInThisContext()(require, '/') as Vendored);
}

/** @internal Users do not have piscina's types. */
export function openPiscinaPool(heapMib: number | undefined): Piscina<LaneData> {
  return new (piscina().pool().Piscina)({
    resourceLimits: { maxOldGenerationSizeMb: heapMib },
    filename: LANE,
    minThreads: 0,
    maxThreads: 1,
    atomics: 'disabled',
    recordTiming: false,
  });
}

/** Makes this thread the worker of a piscina pool. Its only task is `runLane`, which lasts as long as the lane. */
export function serveLane(): void {
  piscina().worker();
}
