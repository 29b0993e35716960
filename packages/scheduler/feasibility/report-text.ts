/** The report as text. */
import { quote } from '../../base/index.ts';
import type { FeasibilityEntry, FeasibilityReport } from './report.ts';

export function pluralize(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? '' : 's'}`;
}

export function formatBytes(number: number): string {
  return `${Math.round(number / 2 ** 20)} MiB`;
}

/** Rounds to the microsecond, except that a time above 0 is never shown as 0. */
export function formatMs(time: number | null): string {
  if (time === null || !Number.isFinite(time)) return '-';
  return String(Number(time.toFixed(3)) || time);
}

function describeLimit({ limit, limitedBy }: FeasibilityEntry): string {
  return {
    cost: 'its own cost',
    interference: `interference from ${quote(limitedBy ?? '')}`,
    blocking: `blocking by ${quote(limitedBy ?? '')}`,
    arrivals: 'its unbounded arrivals',
    group: "its group's budget",
    uncounted: 'not counted: it has no cost',
  }[limit];
}

function rowOf(entry: FeasibilityEntry): string[] {
  const { name, priority, cost, period, deadline, responseTime, slack } = entry;
  const response = responseTime === Infinity ? 'no bound' : formatMs(responseTime);
  const given = [cost || null, period || null, deadline].map(formatMs);
  return [
    quote(name).slice(1, -1),
    String(priority),
    ...given,
    response,
    formatMs(slack),
    describeLimit(entry),
  ];
}

export function formatReport(report: FeasibilityReport): string {
  const { feasible, exact, reason, policy, cores, lanes, utilization, assumptions, tasks } = report;
  const verdict = feasible ? 'Feasible' : exact ? 'Not feasible' : 'Not proven';
  const rows = [
    ['Name', 'Priority', 'Cost', 'Period', 'Deadline', 'Response', 'Slack', 'Limited by'],
    ...tasks.map(rowOf),
  ];
  const widths = rows[0].map((_, column) => rows.reduce((max, row) => Math.max(max, row[column].length), 0));
  const pad = (cell: string, column: number): string =>
    column === 0
      ? cell.padEnd(widths[0])
      : column === widths.length - 1
        ? cell
        : cell.padStart(widths[column]);
  return [
    `${verdict}. ${reason}`,
    `${policy} on ${pluralize(cores, 'core')} and ${pluralize(lanes, 'lane')}, with a utilisation of ${utilization.toFixed(3)}. ` +
      `The analysis is ${exact ? 'exact' : 'sufficient, not exact'}. Times are in ms.`,
    '',
    ...rows.map((row) => row.map(pad).join('  ')),
    '',
    'It assumes that:',
    ...assumptions.map((assumption) => `- ${assumption}`),
  ].join('\n');
}
