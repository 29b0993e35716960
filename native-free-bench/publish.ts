// npm run bench:publish -- RUN.json… [--root FOLDER]
// Rewrites the tables and the chart of docs/performance.md from all the runs, and the headline figures there and in
// README.md from the first run. A section whose cases are in none of the runs stays as it is.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { format } from 'prettier';
import { chart } from './report/chart.ts';
import { readResults, type Results, withCases } from './report/results.ts';
import { headlinesTable, machinesList, rateTables, timingTables } from './report/tables.ts';

const { values, positionals } = parseArgs({
  options: { root: { type: 'string', default: fileURLToPath(new URL('../..', import.meta.url)) } },
  allowPositionals: true,
});
if (positionals.length === 0) {
  console.error('Usage: npm run bench:publish -- build/bench-20.json build/bench-26.json');
  process.exit(2);
}

/** Returns the page's text with each block put between `<!-- bench:NAME -->` and the next `<!-- /bench -->`. */
function withBlocks(page: string, blocks: Record<string, string>): Promise<string> {
  let text = readFileSync(join(values.root, page), 'utf8');
  for (const [name, block] of Object.entries(blocks)) {
    const place = new RegExp(`(<!-- bench:${name} -->)[^]*?(<!-- /bench -->)`);
    if (!place.test(text)) throw new Error(`${page} has no place for "${name}". Put its two markers back.`);
    text = text.replace(place, (_, open, close) => `${open}\n\n${block}\n\n${close}`);
  }
  return format(text, { parser: 'markdown', embeddedLanguageFormatting: 'off' });
}

/** A timing case goes in the first section whose prefix its name starts with. */
const SECTION_PREFIXES = {
  scaling: 'Costs, flatness',
  costs: 'Costs',
  analysis: 'Analyze',
  admission: 'Admitted',
  timing: '',
};
const sectionOf = (name: string): string =>
  Object.entries(SECTION_PREFIXES).find(([, prefix]) => name.startsWith(prefix))![0];

const isPoolCase = (name: string): boolean => name.startsWith('Pool, ');

const runs = positionals.map(readResults);
const runsWith = (kind: 'rates' | 'timings', includesCase: (name: string) => boolean): Results[] =>
  runs.map((run) => withCases(run, includesCase)).filter((run) => run[kind].length > 0);

const files: Record<string, string> = {};
const blocks: Record<string, string> = {};

const rateRuns = runsWith('rates', (name) => !isPoolCase(name));
if (rateRuns.length > 0) {
  const headlines = headlinesTable(rateRuns[0]);
  Object.assign(blocks, { headlines, machines: machinesList(rateRuns), rates: rateTables(rateRuns) });
  files['README.md'] = await withBlocks('README.md', { headlines });
  files['docs/performance.svg'] = chart(rateRuns);
}

for (const section of Object.keys(SECTION_PREFIXES)) {
  const sectionRuns = runsWith('timings', (name) => !isPoolCase(name) && sectionOf(name) === section);
  if (sectionRuns.length > 0) blocks[section] = timingTables(sectionRuns);
}

// The pool's cases can be run and published by themselves, so their section names its own machines.
const [poolRates, poolTimings] = [runsWith('rates', isPoolCase), runsWith('timings', isPoolCase)];
if (poolRates.length > 0) blocks['pool-rates'] = `${machinesList(poolRates)}\n\n${rateTables(poolRates)}`;
if (poolTimings.length > 0) blocks['pool-timing'] = timingTables(poolTimings);

if (Object.keys(blocks).length === 0) throw new Error('These runs hold no cases. Run npm run bench again.');
files['docs/performance.md'] = await withBlocks('docs/performance.md', blocks);
for (const [path, text] of Object.entries(files)) writeFileSync(join(values.root, path), text);
