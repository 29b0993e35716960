// The table that a run prints as it goes. Only this output shows the targets, and whether each was met.
import { type Comparison, median } from '../measure.ts';
import type { Row } from '../scheduling/cases.ts';
import { rateAndCpu, spread, times } from './cells.ts';
import type { Results } from './results.ts';

const WIDTHS = [27, 21, 41, 7, 14, 13, 0];

function print(...cells: string[]): void {
  console.log(
    cells
      .map((cell, column) => cell.padEnd(WIDTHS[column]))
      .join(' ')
      .trimEnd(),
  );
}

export function printHeading({ node, machine, rounds }: Results): void {
  console.log(`Node ${node}, ${machine.cores} cores, ${machine.cpu}, ${rounds} rounds`);
  console.log('Beside a rate is the CPU time for one item, over all threads.\n');
  print('Case', 'Escapement', 'Peer', 'Ratio', 'Spread', 'Must reach', 'Aim');
}

export function printComparison(comparison: Comparison): void {
  const { name, unit, peer, must, aim, maxCpuRatio, figures, skipped } = comparison;
  if (!figures) return print(name, '', `${peer} did not run: ${skipped}`);
  const { ours, theirs, ratios } = figures;
  const verdict = (least: number | undefined, yes: string, no: string): string =>
    least === undefined ? '' : `${least}× ${median(ratios) >= least ? yes : no}`;
  print(
    name,
    rateAndCpu(ours, unit),
    `${peer} ${rateAndCpu(theirs, unit)}`,
    times(median(ratios)),
    spread(ratios),
    verdict(must, 'met', 'MISSED'),
    verdict(aim, 'reached', 'not reached'),
  );
  if (maxCpuRatio === undefined) return;
  const cpuRatio = ours.cpuNsPerItem / theirs.cpuNsPerItem;
  const outcome = `at most ${maxCpuRatio}× ${cpuRatio <= maxCpuRatio ? 'met' : 'MISSED'}`;
  print('  CPU', '', '', `${cpuRatio.toFixed(3)}×`, '', outcome);
}

export function printRow({ name, ours, peer = '', ratios, target, met }: Row): void {
  const verdict = target ? `${ratios ? 'at most ' : ''}${target} ${met ? 'met' : 'MISSED'}` : '';
  print(name, ours, peer, ratios ? times(median(ratios)) : '', ratios ? spread(ratios) : '', verdict);
}
