import { quote } from '../../base/index.ts';
import type { DumpedThread, DumpedWait } from './dump.ts';
import { duration } from './units.ts';
import { describeWait, plural } from './wording.ts';

function formatWait({ kind, names, async, calls, waitedMs, holder }: DumpedWait): string {
  const heldBy = holder === null || kind === 'join' ? '' : `, held by ${quote(holder.name)} #${holder.id}`;
  const several = calls > 1 ? ` (the oldest of ${plural(calls, 'call')})` : '';
  const blocker = describeWait(kind, names.map(quote));
  return `${async ? 'awaits' : 'waits for'} ${blocker}${heldBy}: ${duration(1000 * waitedMs)}${several}`;
}

function formatThread({ id, name, kind, state, handlers, waits, unlistedCalls }: DumpedThread): string {
  return [
    `${quote(name)}${id === null ? '' : ` #${id}`}${kind === name ? '' : ` (${kind})`}: ${state}`,
    ...handlers.map((handler) => `in handler ${quote(handler)}`),
    ...waits.filter(({ kind }) => kind !== 'work').map(formatWait),
    ...(unlistedCalls > 0 ? [`and ${plural(unlistedCalls, 'more async call')}`] : []),
  ].join('\n    ');
}

export function formatDump(threads: readonly DumpedThread[]): string {
  return threads.map(formatThread).join('\n');
}
