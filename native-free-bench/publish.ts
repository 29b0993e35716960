// npm run bench:publish -- RUN.json… [--root FOLDER]
// Rewrites the figures in docs/performance.md, its chart, and those in the README, which come from the first run.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { format } from 'prettier';
import { chart } from './report/chart.ts';
import { readResults } from './report/results.ts';
import { headlinesTable, machinesList, ratesTable, timingTable } from './report/tables.ts';

const { values, positionals } = parseArgs({
  options: { root: { type: 'string', default: fileURLToPath(new URL('../..', import.meta.url)) } },
  allowPositionals: true,
});
if (positionals.length === 0) {
  console.error('Usage: npm run bench:publish -- build/bench-20.json build/bench-26.json');
  process.exit(2);
}

/** Each block goes between `<!-- bench:NAME -->` and the next `<!-- /bench -->`. */
function filled(page: string, blocks: Record<string, string>): Promise<string> {
  let text = readFileSync(join(values.root, page), 'utf8');
  for (const [name, block] of Object.entries(blocks)) {
    const place = new RegExp(`(<!-- bench:${name} -->)[^]*?(<!-- /bench -->)`);
    if (!place.test(text)) throw new Error(`${page} has no place for "${name}". Put its two markers back.`);
    text = text.replace(place, (_, open, close) => `${open}\n\n${block}\n\n${close}`);
  }
  return format(text, { parser: 'markdown', embeddedLanguageFormatting: 'off' });
}

/** By how a case's name starts. Any other goes under Timing. */
const SECTIONS = { costs: 'Costs', analysis: 'Analyze', admission: 'Admitted' };
const sectionOf = (name: string): string =>
  Object.entries(SECTIONS).find(([, start]) => name.startsWith(start))?.[0] ?? 'timing';

const runs = positionals.map(readResults);
const timingTables = [...Object.keys(SECTIONS), 'timing'].map((section) => [
  section,
  timingTable(runs, (name) => sectionOf(name) === section),
]);
const files = {
  'README.md': await filled('README.md', { headlines: headlinesTable(runs[0]) }),
  'docs/performance.md': await filled('docs/performance.md', {
    machines: machinesList(runs),
    rates: ratesTable(runs),
    ...Object.fromEntries(timingTables),
  }),
  'docs/performance.svg': chart(runs),
};
for (const [path, text] of Object.entries(files)) writeFileSync(join(values.root, path), text);
