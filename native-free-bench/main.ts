// npm run bench -- [rates | PART OF A CASE'S NAME] [--rounds N] [--round-ms MS] [--json PATH]
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { admissionCases } from './admission/cases.ts';
import { analysisCases } from './analysis/cases.ts';
import { costCases } from './costs/cases.ts';
import { measure } from './measure.ts';
import { natsCases } from './nats/cases.ts';
import { poolRateCases, poolTimingCases } from './pool/cases.ts';
import { cases } from './rates/cases.ts';
import { measureOnOneCore } from './rates/one-core.ts';
import { emptyResults } from './report/results.ts';
import { printComparison, printHeading, printRow } from './report/terminal.ts';
import { timingCases as schedulingCases } from './scheduling/cases.ts';
import { syncCases } from './sync/cases.ts';

const defaultPath = fileURLToPath(
  new URL(`../bench-${parseInt(process.versions.node)}.json`, import.meta.url),
);
const { values, positionals } = parseArgs({
  options: {
    rounds: { type: 'string', default: '7' },
    'round-ms': { type: 'string', default: '300' },
    json: { type: 'string', default: defaultPath },
  },
  allowPositionals: true,
});
const [rounds, roundMs] = [Number(values.rounds), Number(values['round-ms'])];
const rateCases = [...cases, ...poolRateCases];
const timingCases = [
  ...costCases,
  ...schedulingCases,
  ...syncCases,
  ...analysisCases,
  ...admissionCases,
  ...natsCases,
  ...poolTimingCases,
];
const all = [...rateCases, ...timingCases];
const wanted = positionals.join(' ').toLowerCase();
const isChosen = ({ name }: { name: string }): boolean =>
  wanted === 'rates' ? cases.some((each) => each.name === name) : name.toLowerCase().includes(wanted);
if (!(Number.isInteger(rounds) && rounds > 0 && roundMs > 0 && roundMs < Infinity) || !all.some(isChosen)) {
  console.error(
    `Give positive numbers, and "rates" or part of one of these names: ${all.map(({ name }) => name).join('; ')}.`,
  );
  process.exit(2);
}

const results = emptyResults(rounds, roundMs);
/** Called after each case, so that an interrupted run keeps its results so far. */
const save = (): void => writeFileSync(values.json, `${JSON.stringify(results, null, 2)}\n`);
mkdirSync(dirname(values.json), { recursive: true });

printHeading(results);
for (const benchCase of rateCases.filter(isChosen)) {
  const comparisons = await (benchCase.oneCore ? measureOnOneCore : measure)(benchCase, rounds, roundMs);
  comparisons.forEach(printComparison);
  results.rates.push(...comparisons);
  save();
}
for (const benchCase of timingCases.filter(isChosen)) {
  const rows = await benchCase.run(rounds, roundMs);
  rows.forEach(printRow);
  results.timings.push({ name: benchCase.name, rows });
  save();
}
console.log(`\nWrote ${values.json}`);
