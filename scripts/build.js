// Builds the package into dist/, and the examples and benchmarks into build/.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
for (const folder of ['dist', 'build']) rmSync(folder, { recursive: true, force: true });

/** @type {import('esbuild').BuildOptions} */
const common = {
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  packages: 'external',
  external: ['escapement', 'escapement/*'],
  sourcemap: true,
  logLevel: 'warning',
};

/** @type {import('esbuild').Plugin} */
const keepModules = {
  name: 'keep-modules',
  setup(builder) {
    builder.onResolve({ filter: /^\..*\.ts$/ }, ({ path, kind }) =>
      kind === 'entry-point' ? null : { path: path.replace(/ts$/, 'js'), external: true },
    );
  },
};

// One split build, so that a worker's entry point and the task it loads share each module's state.
const { metafile } = await build({
  ...common,
  metafile: true,
  entryPoints: {
    escapement: 'packages/escapement/index.ts',
    analysis: 'packages/escapement/analysis.ts',
    testing: 'packages/escapement/testing.ts',
    ...Object.fromEntries(
      ['interop', 'nats']
        .map((name) => [name, `packages/escapement/${name}.ts`])
        .filter(([, file]) => existsSync(file)),
    ),
    cli: 'packages/cli/main.ts',
    supervisor: 'workers/supervisor.ts',
    thread: 'workers/thread.ts',
    scheduler: 'workers/scheduler.ts',
    lane: 'workers/lane.ts',
    explorer: 'workers/explorer.ts',
    preload: 'workers/preload.ts',
    collector: 'workers/collector.ts',
    stress: 'workers/stress.ts',
    internals: 'scripts/internals.ts',
  },
  outdir: 'dist',
  alias: { comlink: 'comlink/dist/esm/comlink.mjs' }, // Its main file is CommonJS, which slows each thread's start.
  minifySyntax: true, // Inlines the layout constants, which V8 would otherwise load on every use.
});

// A call into another chunk is slower. An entry point that imports the core without the buffers would part them.
const chunkOf = (/** @type {string} */ file) =>
  Object.values(metafile.outputs).find(({ inputs }) => file in inputs);
if (chunkOf('packages/core/atomics.ts') !== chunkOf('packages/buffer/spsc.ts'))
  throw new Error('The core and the buffers are in different chunks.');

// esbuild writes a class that refers to itself as `var X = class _X`, which users would see in messages and stack traces.
for (const file of readdirSync('dist').filter((name) => name.endsWith('.js'))) {
  let code = readFileSync(join('dist', file), 'utf8');
  for (const [, name] of code.matchAll(/\b(\w+) = class _\1\b/g))
    code = code.replace(new RegExp(`\\b_${name}\\b`, 'g'), name);
  writeFileSync(join('dist', file), code);
}

// The script and the style of a trace's report, which go inside each page.
await build({
  entryPoints: { report: 'packages/trace/page/main.ts', 'report-style': 'packages/trace/page/style.css' },
  outdir: 'dist/page',
  bundle: true,
  minify: true,
  logLevel: 'warning',
});

await build({
  ...common,
  entryPoints: ['workers/lane-loader.ts'],
  outfile: 'dist/lane-loader.cjs',
  format: 'cjs',
  splitting: false,
  plugins: [keepModules],
});

// A task names its module by import.meta.url, so these stay one output file for each source file.
await build({
  ...common,
  entryPoints: ['examples', 'native-free-bench'].flatMap((folder) =>
    readdirSync(folder, { recursive: true, encoding: 'utf8' })
      .filter((file) => file.endsWith('.ts'))
      .map((file) => join(folder, file)),
  ),
  outbase: '.',
  outdir: 'build',
  plugins: [keepModules],
});

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
execFileSync(process.execPath, [tsc, '-p', 'tsconfig.types.json'], { stdio: 'inherit' });
