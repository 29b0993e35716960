// npm run bench -- [PART OF A CASE'S NAME] [--rounds N] [--round-ms MS]
import { availableParallelism, cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { admissionCases } from './admission/cases.ts';
import { analysisCases } from './analysis/cases.ts';
import { cases } from './cases.ts';
import { measure, median } from './measure.ts';
import { natsCases } from './nats/cases.ts';
import { timingCases as schedulingCases } from './scheduling/cases.ts';
import { syncCases } from './sync/cases.ts';

const { values, positionals } = parseArgs({
  options: { rounds: { type: 'string', default: '9' }, 'round-ms': { type: 'string', default: '300' } },
  allowPositionals: true,
});
const [rounds, roundMs] = [Number(values.rounds), Number(values['round-ms'])];
const isChosen = ({ name }: { name: string }): boolean =>
  name.toLowerCase().includes(positionals.join(' ').toLowerCase());
const timingCases = [...schedulingCases, ...syncCases, ...analysisCases, ...admissionCases, ...natsCases];
const all = [...cases, ...timingCases];
if (!(Number.isInteger(rounds) && rounds > 0 && roundMs > 0 && roundMs < Infinity) || !all.some(isChosen)) {
  console.error(
    `Give positive numbers, and part of one of these names: ${all.map(({ name }) => name).join('; ')}.`,
  );
  process.exit(2);
}

const perSecond = (rate: number): string => `${(rate / 1e6).toPrecision(3)} M/s`;
const times = (ratio: number): string => `${ratio.toFixed(ratio < 3 ? 2 : 1)}×`;
const printRow = (...cells: string[]): void =>
  console.log(cells.map((cell, column) => cell.padEnd([26, 17, 28, 8, 16, 0][column])).join(''));

console.log(
  `Node ${process.version}, ${availableParallelism()} cores, ${cpus()[0]?.model}, ${rounds} rounds\n`,
);
printRow('Case', 'Escapement', 'Peer', 'Ratio', 'Spread', 'Target');
for (const subject of cases.filter(isChosen)) {
  const { ours, peer, ratio, lowest, highest } = await measure(subject, rounds, roundMs);
  printRow(
    subject.name,
    perSecond(ours),
    `${subject.peerName} ${perSecond(peer)}`,
    times(ratio),
    `${times(lowest)}–${times(highest)}`,
    `${subject.target}× ${ratio >= subject.target ? 'met' : 'MISSED'}`,
  );
}
for (const subject of timingCases.filter(isChosen)) {
  for (const { name, ours, peer = '', ratios, target, met } of subject.run(rounds, roundMs)) {
    const spread = ratios && `${times(Math.min(...ratios))}–${times(Math.max(...ratios))}`;
    const verdict = target && `${ratios ? 'at most ' : ''}${target} ${met ? 'met' : 'MISSED'}`;
    printRow(name, ours, peer, ratios ? times(median(ratios)) : '', spread ?? '', verdict ?? '');
  }
}
