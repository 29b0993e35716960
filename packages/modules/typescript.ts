/**
 * Loading TypeScript. A thread should load a module in the same way as the thread that named the module. If Node alone
 * loaded it there, Node alone loads it here. If a tool transpiled it, this thread uses tsx, which runs esbuild and
 * accepts all the syntax that such tools accept.
 */
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { createRequire, findSourceMap } from 'node:module';
import { pathToFileURL } from 'node:url';
import { IllegalStateError, messageOf, ownCode } from '../base/index.ts';
import type { Callers } from './call-site.ts';
import { detectModuleSyntax } from './typescript-format.ts';

/** A `require` that can find tsx. Set once this thread uses tsx. */
let tsx: NodeJS.Require | undefined;
let hooks: Promise<void> | undefined;

export function isTypeScript(url: string): boolean {
  return /\.([cm]?ts|[jt]sx)([?#].*)?$/.test(url);
}

/** Whether a test runner evaluated the calling module. Runners such as Vitest do that themselves, bypassing Node's loaders. */
function isLoadedByRunner({ filename, url }: Callers): boolean {
  return url !== undefined && url !== filename && !(filename! in createRequire(url).cache);
}

function isUnderTsx(): boolean {
  return /(^|[\s=/\\])tsx($|[\s/\\])/.test([...process.execArgv, process.env.NODE_OPTIONS].join(' '));
}

export type Tool = 'runner' | 'tsx import' | 'tsx require' | 'other import' | 'other require';

/** The tool that loaded the calling module. */
export function toolOf(callers: Callers): Tool {
  if (isLoadedByRunner(callers)) return 'runner';
  const how = callers.url === callers.filename ? 'import' : 'require';
  return `${tsx !== undefined || isUnderTsx() ? 'tsx' : 'other'} ${how}`;
}

/** Whether another thread needs tsx to load the module at `url`, which the code in `callers` has named. */
export function needsTranspiler(url: string, callers: Callers): boolean {
  if (tsx !== undefined || isUnderTsx() || isLoadedByRunner(callers)) return true;
  if (!isTypeScript(url)) return false;
  const nodeLoadsIt =
    Reflect.get(process.features, 'typescript') && !/x([?#].*)?$|\/node_modules\//.test(url);
  // The program is known to use only syntax that Node can strip only if Node stripped the caller's own file. Node's
  // stripping leaves no source map.
  const caller = callers.url ?? '';
  return !nodeLoadsIt || !isTypeScript(caller) || findSourceMap(caller) !== undefined;
}

/** Looks for tsx from the package, and then from the module at `url`. A bundle has no tsx beside it, but the module may. */
function findTsx(url: string | undefined): NodeJS.Require | undefined {
  for (const base of [ownCode.image.path, url]) {
    try {
      const require = createRequire(base!);
      require.resolve('tsx/cjs/api');
      return require;
    } catch {
      continue;
    }
  }
  if (url !== undefined && !isTypeScript(url)) return undefined;
  throw new IllegalStateError(
    `${url ?? 'The program'} is TypeScript, and tsx is not installed where a thread can find it. Run ` +
      '`npm install tsx`, or compile the module and name the result.',
  );
}

/** Lets this thread `require` TypeScript from now on. `url` is the module that the thread is about to load. */
export function requireTypeScript(url?: string): void {
  if (tsx !== undefined) return;
  tsx = findTsx(url);
  tsx?.('tsx/cjs/api').register();
}

async function registerHooks(require: NodeJS.Require): Promise<void> {
  // On Node 20, tsx's CommonJS build looks for its hooks in the wrong folder, so use its ES module build.
  const api = pathToFileURL(require.resolve('tsx/esm/api')).href.replace(/\.cjs$/, '.mjs');
  const { register } = await ownCode.importUrl(api);
  if (!isUnderTsx()) detectModuleSyntax();
  (register as () => void)();
}

/** Lets this thread both `import` and `require` TypeScript from now on. */
export async function importTypeScript(url?: string): Promise<void> {
  requireTypeScript(url);
  if (tsx !== undefined) await (hooks ??= registerHooks(tsx));
}

/** Returns advice for an error from tsx that has a known fix. */
export function adviceOnTypeScript(error: unknown): string | undefined {
  if (!/Top-level await is currently not supported with the "cjs"/.test(messageOf(error))) return undefined;
  return 'That file is CommonJS. Rename it to end in .mts, or put "type": "module" in package.json.';
}

/** Enough bytes for a last line that names a source map. */
const TAIL_BYTES = 512;

/**
 * Enables source maps on this thread if the module at `url` names one. Otherwise, enabling them would only slow the
 * thread's start.
 */
export function followSourceMapOf(url: string): void {
  if (process.sourceMapsEnabled || !url.startsWith('file:')) return;
  const tail = Buffer.alloc(TAIL_BYTES);
  let file: number | undefined;
  try {
    file = openSync(new URL(url), 'r');
    const length = readSync(file, tail, 0, TAIL_BYTES, Math.max(fstatSync(file).size - TAIL_BYTES, 0));
    // An inline source map is so long that the tail holds only the end of its base64 text.
    if (/\/\/# sourceMappingURL=|^[\w+/=]{500,}\s*$/.test(tail.toString('latin1', 0, length)))
      process.setSourceMapsEnabled(true);
  } catch {
    // Loading the module will report the error.
  } finally {
    if (file !== undefined) closeSync(file);
  }
}
