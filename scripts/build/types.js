// One set of declarations serves `import` and `require`, so that a class from one is the same type in the other.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { ENTRIES } from './entries.js';
import { write } from './write.js';

export async function buildTypes() {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  const [code] = await once(
    spawn(process.execPath, [tsc, '-p', 'tsconfig.types.json'], { stdio: 'inherit' }),
    'exit',
  );
  if (code !== 0) throw new Error('The declarations could not be made.');
  write('dist/types/package.json', '{ "type": "commonjs" }\n');
  for (const { name, source } of ENTRIES) {
    for (const extension of ['d.ts', 'd.cts'])
      write(`dist/${name}.${extension}`, `export * from './types/packages/escapement/${source}.js';\n`);
  }
}
