import { quote } from '../../base/index.ts';
import type { DumpedThread, DumpedWait } from './dump.ts';
import type { DumpedCall, DumpedPool } from './pools.ts';
import { duration } from './units.ts';
import { describeWait, plural } from './wording.ts';

function formatWait({ kind, names, async, calls, waitedMs, holder }: DumpedWait): string {
  const heldBy = holder === null || kind === 'join' ? '' : `, held by ${quote(holder.name)} #${holder.id}`;
  const several = calls > 1 ? ` (the oldest of ${plural(calls, 'call')})` : '';
  const blocker = describeWait(kind, names.map(quote));
  return `${async ? 'awaits' : 'waits for'} ${blocker}${heldBy}: ${duration(1000 * waitedMs)}${several}`;
}

function formatCall({ task, state, runningMs }: DumpedCall): string {
  if (state === 'loading') return `loads the module of task ${quote(task)}`;
  return `in a ${state === 'cancelled' ? 'cancelled ' : ''}call of ${quote(task)}: ${duration(1000 * runningMs)}`;
}

function formatPool({ name, workers, busy, queued, unlistedCalls }: DumpedPool): string {
  const unlisted = unlistedCalls > 0 ? ` (${plural(unlistedCalls, 'running call')} not listed)` : '';
  return `pool ${quote(name)}: ${plural(workers, 'worker')}, ${busy} busy, ${plural(queued, 'call')} queued${unlisted}`;
}

function formatThread(
  { id, name, kind, state, handlers, waits, unlistedCalls }: DumpedThread,
  calls: readonly DumpedCall[],
): string {
  return [
    `${quote(name)}${id === null ? '' : ` #${id}`}${kind === name ? '' : ` (${kind})`}: ${state}`,
    ...handlers.map((handler) => `in handler ${quote(handler)}`),
    ...calls.filter(({ threadId }) => threadId === id).map(formatCall),
    ...waits.filter(({ kind }) => kind !== 'work').map(formatWait),
    ...(unlistedCalls > 0 ? [`and ${plural(unlistedCalls, 'more async call')}`] : []),
  ].join('\n    ');
}

export function formatDump(threads: readonly DumpedThread[], pools: readonly DumpedPool[]): string {
  const calls = pools.flatMap((pool) => pool.calls);
  return [...threads.map((thread) => formatThread(thread, calls)), ...pools.map(formatPool)].join('\n');
}
