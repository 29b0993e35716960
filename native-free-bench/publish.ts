// npm run bench:publish -- RUN.json… [--root FOLDER]
// Rewrites the tables and the chart of docs/performance.md from all the runs, and the headline figures there and in
// README.md from the first run.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { format } from 'prettier';
import { chart } from './report/chart.ts';
import { readResults } from './report/results.ts';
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

const runs = positionals.map(readResults);
const headlines = headlinesTable(runs[0]);
const timingBlocks = Object.keys(SECTION_PREFIXES).map((section) => [
  section,
  timingTables(runs, (name) => sectionOf(name) === section),
]);
const files = {
  'README.md': await withBlocks('README.md', { headlines }),
  'docs/performance.md': await withBlocks('docs/performance.md', {
    headlines,
    machines: machinesList(runs),
    rates: rateTables(runs),
    ...Object.fromEntries(timingBlocks),
  }),
  'docs/performance.svg': chart(runs),
};
for (const [path, text] of Object.entries(files)) writeFileSync(join(values.root, path), text);
