// Builds the package into dist/, and the examples and benchmarks into build/.
// With --code-only it leaves out the declarations, the examples and the benchmarks.
import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { buildEntries } from './build/entries.js';
import { buildImage } from './build/image.js';
import { buildPrograms } from './build/programs.js';
import { buildTypes } from './build/types.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
for (const folder of ['dist', 'build']) rmSync(folder, { recursive: true, force: true });

const extras = process.argv.includes('--code-only') ? [] : [buildTypes(), buildPrograms()];
await Promise.all([buildImage().then(buildEntries), ...extras]);
