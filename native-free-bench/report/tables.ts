// The Markdown tables of README.md and docs/performance.md. They show measurements only: terminal.ts prints the targets.
import { type Comparison, median } from '../measure.ts';
import type { Row } from '../scheduling/cases.ts';
import { rate, rateAndCpu, spread, times } from './cells.ts';
import { nodeOf, type Results } from './results.ts';

function table(heading: string[], rows: string[][]): string {
  return [heading, heading.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

/** Ours, the peer's and the ratio for two runs would not fit across a page, so each run gets its own table. */
function tablePerRun(runs: Results[], heading: string[], rowsOf: (run: Results) => string[][]): string {
  return runs.map((run) => table([`On ${nodeOf(run)}`, ...heading], rowsOf(run))).join('\n\n');
}

/** The median and the range. The median is in bold if it shows that we are slower than the peer. */
function ratioCell(ratios: number[], better: 'higher' | 'lower'): string {
  const ratio = median(ratios);
  const isSlower = better === 'higher' ? ratio < 1 : ratio > 1;
  return `${isSlower ? `**${times(ratio)}**` : times(ratio)} (${spread(ratios)})`;
}

function rateCells({ unit, figures, skipped }: Comparison): string[] {
  if (!figures) return ['', skipped ?? '', 'not run'];
  const { ours, theirs, ratios } = figures;
  return [rateAndCpu(ours, unit), rateAndCpu(theirs, unit), ratioCell(ratios, 'higher')];
}

export function rateTables(runs: Results[]): string {
  return tablePerRun(runs, ['Peer', 'Ours (CPU)', "Peer's (CPU)", 'Speed ratio'], ({ rates }) =>
    rates.map((row, at) => [row.name === rates[at - 1]?.name ? '' : row.name, row.peer, ...rateCells(row)]),
  );
}

/** An indented name is a detail of the row above. */
const labelOf = ({ name }: Row): string => name.replace(/^ +/, '… ');

/** Rows with no ratio have room for every run in one table. Such rows must have distinct names. */
function tableOfAllRuns(runs: Results[], rowsOf: (run: Results) => Row[]): string {
  const cell = (run: Results, name: string): string => {
    const row = rowsOf(run).find((each) => each.name === name);
    return row ? [row.ours, row.peer].filter(Boolean).join(' ') : 'not run';
  };
  return table(
    ['Case', ...runs.map(nodeOf)],
    rowsOf(runs[0]).map((row) => [labelOf(row), ...runs.map((run) => cell(run, row.name))]),
  );
}

export function timingTables(runs: Results[]): string {
  const rowsOf = ({ timings }: Results): Row[] => timings.flatMap(({ rows }) => rows);
  if (!runs.flatMap(rowsOf).some(({ ratios }) => ratios)) return tableOfAllRuns(runs, rowsOf);
  return tablePerRun(runs, ['Ours', 'Compared with', 'Time ratio'], (run) =>
    rowsOf(run).map((row) => [
      labelOf(row),
      row.ours,
      row.peer ?? '',
      row.ratios ? ratioCell(row.ratios, 'lower') : '',
    ]),
  );
}

export function machinesList(runs: Results[]): string {
  const describe = ({ node, machine, rounds, roundMs }: Results): string =>
    `- Node ${node} on ${machine.os}, ${machine.cores} cores of ${machine.cpu}: ${rounds} rounds of ${roundMs} ms.`;
  return runs.map(describe).join('\n');
}

const HEADLINES = [
  ['Numbers, one at a time', 'SPSC f64'],
  ['Small objects', 'Small object'],
  ['Trivial tasks through `pipeline()`', 'Pipeline, trivial task'],
];

/** Compares each headline case with its fastest JavaScript peer, which is the fastest of the peers that have a `must`. */
export function headlinesTable(run: Results): string {
  const rows = HEADLINES.map(([work, name]) => {
    const [closest] = run.rates
      .filter((row) => row.name === name && row.must !== undefined && row.figures)
      .toSorted((a, b) => median(a.figures!.ratios) - median(b.figures!.ratios));
    if (!closest) throw new Error(`The first run lacks "${name}". Publish whole runs.`);
    const { ours, ratios } = closest.figures!;
    return [work, rate(ours, closest.unit), `${times(median(ratios))} ${closest.peer}`];
  });
  return table(['Work', `Rate on ${nodeOf(run)}`, 'Against'], rows);
}
