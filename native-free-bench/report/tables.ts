// The tables of the pages, in Markdown. Each run has columns of its own.
import { type Comparison, median } from '../measure.ts';
import type { Row } from '../scheduling/cases.ts';
import { rate, rateAndCpu, reaches, spread, targetOf, times } from './cells.ts';
import { nodeOf, type Results, sameRate } from './results.ts';

function table(heading: string[], rows: string[][]): string {
  return [heading, heading.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

const ratioCell = (ratios: number[]): string => `${times(median(ratios))} (${spread(ratios)})`;

function rateCells(result: Comparison | undefined): string[] {
  if (!result?.figures) return ['', '', `not run${result ? `: ${result.skipped}` : ''}`];
  const { unit, must, aim, figures } = result;
  const notes = [
    must !== undefined && !reaches(figures.ratios, must) && '**missed**',
    !reaches(figures.ratios, 1) && '**slower**',
    aim !== undefined && reaches(figures.ratios, aim) && 'aim reached',
  ];
  const verdict = [ratioCell(figures.ratios), ...notes.filter(Boolean)].join(', ');
  return [rateAndCpu(figures.ours, unit), rateAndCpu(figures.theirs, unit), verdict];
}

export function ratesTable(runs: Results[]): string {
  const least = (ratio?: number): string => (ratio === undefined ? '' : `${ratio}×`);
  return table(
    [
      'Case',
      'Peer',
      'Must reach',
      'Aim',
      ...runs.flatMap((run) => [`${nodeOf(run)}: ours`, 'Theirs', 'Ratio']),
    ],
    runs[0].rates.map((row, at, rows) => [
      row.name === rows[at - 1]?.name ? '' : row.name,
      row.peer,
      least(row.must),
      least(row.aim),
      ...runs.flatMap((run) => rateCells(sameRate(run, row))),
    ]),
  );
}

function timingCells(row: Row | undefined): string[] {
  if (!row) return ['not run', ''];
  const ours = `${row.ours}${row.target && !row.met ? ', **missed**' : ''}`;
  return [ours, [row.peer, row.ratios && ratioCell(row.ratios)].filter(Boolean).join(': ')];
}

export function timingTable(runs: Results[], belongs: (caseName: string) => boolean): string {
  const rowsOf = (run: Results, name: string): Row[] =>
    run.timings.find((each) => each.name === name)?.rows ?? [];
  const lines = runs[0].timings
    .filter(({ name }) => belongs(name))
    .flatMap(({ name, rows }) =>
      rows.map((row, at) => {
        // A name can come again within a case, and a run can lack a row.
        const isTwin = (other: Row): boolean => other.name === row.name;
        const nth = rows.slice(0, at).filter(isTwin).length;
        const cells = runs.flatMap((run) => timingCells(rowsOf(run, name).filter(isTwin)[nth]));
        return [row.name.replace(/^ +/, '… '), targetOf(row), ...cells];
      }),
    );
  return table(['Case', 'Target', ...runs.flatMap((run) => [nodeOf(run), 'Against'])], lines);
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

/** Each is set against the fastest of the peers that give it a target. */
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
