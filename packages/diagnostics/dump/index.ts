export { type Dump, dump, type DumpedThread, type DumpedWait } from './dump.ts';
export { formatDump } from './dump-text.ts';
export { duration } from './units.ts';
export { describeWait, inQuotes, plural } from './wording.ts';
