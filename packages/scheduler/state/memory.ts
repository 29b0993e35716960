/**
 * Reserves the scheduler's shared memory, or inherits it from the parent thread. Only memory that is used becomes
 * resident.
 */
import { inherited } from '../../base/index.ts';
import {
  allocateWords,
  RecordArray,
  RecordTable,
  TableWord,
  ThreadTable,
  WaitSet,
  type Words,
} from '../../memory/index.ts';
import { DirtySet, GlobalWord, Limit } from './global-layout.ts';
import { EventWord, ParamWord, type SchedulableIndex, SchedWord } from './layout.ts';

interface Memory {
  readonly globals: Words;
  readonly areas: SharedArrayBuffer[];
}

const memory = inherited<Memory>('scheduler', () => ({
  globals: allocateWords(GlobalWord.SIZE),
  areas: [],
}));

export const globals = memory.globals;
export const globalFloats = new Float64Array(globals.buffer);
export const globalTimes = new BigInt64Array(globals.buffer);
export const statusChanged = new WaitSet(globals, GlobalWord.STATUS_CHANGED);

let areas = 0;

function area(recordWords: number, records: number): SharedArrayBuffer {
  return (memory.areas[areas++] ??= new SharedArrayBuffer(0, { maxByteLength: 4 * recordWords * records }));
}

function table<Index extends number = number>(
  recordWords: number,
  limit: number,
  full: string,
): RecordTable<Index> {
  const at = GlobalWord.TABLES + areas * TableWord.SIZE;
  const header = globals.subarray(at, at + TableWord.SIZE);
  return new RecordTable(area(recordWords, limit + 1), header, { recordWords, limit, full });
}

function records(recordWords: number, count: number): RecordArray {
  return new RecordArray(area(recordWords, count), recordWords);
}

const limitMessage = (what: string): string => `At most 1,048,575 ${what} can exist at once.`;

export const schedulables = table<SchedulableIndex>(
  SchedWord.SIZE,
  Limit.RECORDS,
  `${limitMessage('handlers and threads')} Call destroy() on handlers that are no longer needed.`,
);
export const events = table(
  EventWord.SIZE,
  Limit.RECORDS,
  `${limitMessage('timers and events')} Call destroy() on those that are no longer needed.`,
);
export const resources = table(
  ParamWord.SIZE,
  Limit.RECORDS,
  `${limitMessage('parameter objects, manual clocks and distinct sets of shared arguments')} Reuse them.`,
);

export const CHUNK_WORDS = 32;
/** Chains of chunks hold names, arguments and lists of handlers. */
export const chunks = table(
  CHUNK_WORDS,
  2 ** 22 - 1,
  "Handlers' names, arguments and lists of handlers can take 512 MiB in all. Destroy some handlers or events.",
);

export const QUEUE_WORDS = 64;
export const queues = table(
  QUEUE_WORDS,
  2 ** 21 - 1,
  'At most 31 million fires can be pending at once. Fire less often, or bound them with AperiodicParameters.',
);

export const HISTOGRAM_WORDS = 400;
export const histograms = table(HISTOGRAM_WORDS, 2 ** 18 - 1, 'There is no room for more histograms.');

export const DIRTY_SET_WORDS = 32 * 1058;
export const dirtySets = records(DIRTY_SET_WORDS, DirtySet.LOCAL_QUEUES + ThreadTable.SLOTS);

export const READY_HEAP_WORDS = 8;
export const readyHeaps = Array.from({ length: Limit.BANDS }, () =>
  records(READY_HEAP_WORDS, Limit.RECORDS + 1),
);

export const schedulerMemories = [globals.buffer as SharedArrayBuffer, ...memory.areas];
