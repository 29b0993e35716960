// npm run record-api [-- FOLDER]
// Records the public API of the built package, or of the one in FOLDER, as api/VERSION.json.
import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { readApi } from './api.js';
import { manifestOf, root } from './compiler.js';

const folder = resolve(process.argv[2] ?? root);
const file = join(root, 'test/release/api', `${manifestOf(folder).version}.json`);
const text = JSON.stringify(await readApi(folder), null, 2);
const formatted = await format(text, { ...(await resolveConfig(file)), filepath: file });
try {
  writeFileSync(file, formatted, { flag: 'wx' });
  console.log(`Recorded ${file}.`);
} catch (error) {
  if (error.code !== 'EEXIST') throw error;
  console.error(
    `${file} exists, and a release's record never changes. Raise the version in package.json first.`,
  );
  process.exitCode = 1;
}
