export { type Dump, dump, type DumpedThread, type DumpedWait } from './dump.ts';
export { formatDump } from './dump-text.ts';
export type { DumpedCall, DumpedPool } from './pools.ts';
export { duration } from './units.ts';
export { describeWait, inQuotes, plural } from './wording.ts';
