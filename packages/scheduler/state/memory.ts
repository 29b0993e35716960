/** Reserves the scheduler's shared memory, or inherits it. Only what is used becomes resident. */
import { inherited } from '../../base/index.ts';
import {
  allocateWords,
  Records,
  Table,
  TableWord,
  ThreadTable,
  WaitSet,
  type Words,
} from '../../memory/index.ts';
import { Board, Limit, MarkSet } from './global-layout.ts';
import { EventWord, ParamWord, SchedWord } from './layout.ts';

interface Memory {
  readonly board: Words;
  readonly areas: SharedArrayBuffer[];
}

const memory = inherited<Memory>('scheduler', () => ({
  board: allocateWords(Board.SIZE),
  areas: [],
}));

export const board = memory.board;
export const boardFloats = new Float64Array(board.buffer);
export const boardTimes = new BigInt64Array(board.buffer);
export const news = new WaitSet(board, Board.NEWS);

let areas = 0;

function area(recordWords: number, records: number): SharedArrayBuffer {
  return (memory.areas[areas++] ??= new SharedArrayBuffer(0, { maxByteLength: 4 * recordWords * records }));
}

function table(recordWords: number, limit: number, full: string): Table {
  const at = Board.TABLES + areas * TableWord.SIZE;
  const header = board.subarray(at, at + TableWord.SIZE);
  return new Table(area(recordWords, limit + 1), header, { recordWords, limit, full });
}

function records(recordWords: number, count: number): Records {
  return new Records(area(recordWords, count), recordWords);
}

const most = (what: string): string => `At most 1,048,575 ${what} can exist at once.`;

export const schedulables = table(
  SchedWord.SIZE,
  Limit.RECORDS,
  `${most('handlers and threads')} Call destroy() on handlers that are no longer needed.`,
);
export const events = table(
  EventWord.SIZE,
  Limit.RECORDS,
  `${most('timers and events')} Call destroy() on those that are no longer needed.`,
);
export const settings = table(
  ParamWord.SIZE,
  Limit.RECORDS,
  `${most('parameter objects, manual clocks and distinct sets of shared arguments')} Reuse them.`,
);

export const CHUNK_WORDS = 32;
/** Chains of these hold names, arguments and lists of handlers. */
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

export const MARK_WORDS = 32 * 1058;
export const marks = records(MARK_WORDS, MarkSet.DESKS + ThreadTable.SLOTS);

export const LINEUP_WORDS = 8;
export const lineups = Array.from({ length: Limit.BANDS }, () => records(LINEUP_WORDS, Limit.RECORDS + 1));

export const schedulerMemories = [board.buffer as SharedArrayBuffer, ...memory.areas];
