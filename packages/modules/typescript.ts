/**
 * Loading TypeScript. A thread should load a module as the thread that named it did. If that was by Node alone, it does the
 * same. If a tool had a hand in it, the thread uses tsx, which runs esbuild and takes all that such tools take.
 */
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { createRequire, findSourceMap } from 'node:module';
import { pathToFileURL } from 'node:url';
import { IllegalStateError, messageOf, ownCode } from '../base/index.ts';
import type { Callers } from './call-site.ts';
import { detectModuleSyntax } from './typescript-format.ts';

/** Set once this thread uses tsx. */
let tsx: NodeJS.Require | undefined;
let hooks: Promise<void> | undefined;

export function isTypeScript(url: string): boolean {
  return /\.([cm]?ts|[jt]sx)([?#].*)?$/.test(url);
}

/** Test runners such as Vitest evaluate modules themselves, so that Node's loaders have never heard of them. */
function isForeign({ filename, url }: Callers): boolean {
  return url !== undefined && url !== filename && !(filename! in createRequire(url).cache);
}

function isUnderTsx(): boolean {
  return /(^|[\s=/\\])tsx($|[\s/\\])/.test([...process.execArgv, process.env.NODE_OPTIONS].join(' '));
}

export type Tool = 'runner' | 'tsx import' | 'tsx require' | 'other import' | 'other require';

/** What has loaded the module that `callers` are in. */
export function toolOf(callers: Callers): Tool {
  if (isForeign(callers)) return 'runner';
  const how = callers.url === callers.filename ? 'import' : 'require';
  return `${tsx !== undefined || isUnderTsx() ? 'tsx' : 'other'} ${how}`;
}

/** Whether another thread needs tsx to load a module that `callers` name. */
export function needsTranspiler(url: string, callers: Callers): boolean {
  if (tsx !== undefined || isUnderTsx() || isForeign(callers)) return true;
  if (!isTypeScript(url)) return false;
  const nodeLoadsIt =
    Reflect.get(process.features, 'typescript') && !/x([?#].*)?$|\/node_modules\//.test(url);
  // Only a caller that Node has stripped shows that the program keeps to what Node takes. That leaves no source map.
  const caller = callers.url ?? '';
  return !nodeLoadsIt || !isTypeScript(caller) || findSourceMap(caller) !== undefined;
}

/** A bundle has no tsx beside it, but the module may have. */
function findTsx(url: string | undefined): NodeJS.Require | undefined {
  for (const place of [ownCode.image.path, url]) {
    try {
      const require = createRequire(place!);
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

/** From now on this thread can require TypeScript. `url` is the module that it is about to load. */
export function requireTypeScript(url?: string): void {
  if (tsx !== undefined) return;
  tsx = findTsx(url);
  tsx?.('tsx/cjs/api').register();
}

async function registerHooks(require: NodeJS.Require): Promise<void> {
  // On Node 20, its CommonJS build looks for its hooks in the wrong folder.
  const api = pathToFileURL(require.resolve('tsx/esm/api')).href.replace(/\.cjs$/, '.mjs');
  const { register } = await ownCode.importUrl(api);
  if (!isUnderTsx()) detectModuleSyntax();
  (register as () => void)();
}

/** `requireTypeScript`, for `import` too. */
export async function importTypeScript(url?: string): Promise<void> {
  requireTypeScript(url);
  if (tsx !== undefined) await (hooks ??= registerHooks(tsx));
}

/** What to do about one of tsx's errors, if it is a known one. */
export function adviceOnTypeScript(error: unknown): string | undefined {
  if (!/Top-level await is currently not supported with the "cjs"/.test(messageOf(error))) return undefined;
  return 'That file is CommonJS. Rename it to end in .mts, or put "type": "module" in package.json.';
}

/** Room for a last line that names a source map. */
const TAIL_BYTES = 512;

/** Has stack traces follow source maps, if this module names one. Otherwise reading them would only slow the start. */
export function followSourceMapOf(url: string): void {
  if (process.sourceMapsEnabled || !url.startsWith('file:')) return;
  const tail = Buffer.alloc(TAIL_BYTES);
  let file: number | undefined;
  try {
    file = openSync(new URL(url), 'r');
    const length = readSync(file, tail, 0, TAIL_BYTES, Math.max(fstatSync(file).size - TAIL_BYTES, 0));
    // An inline map is so long that only its end is here.
    if (/\/\/# sourceMappingURL=|^[\w+/=]{500,}\s*$/.test(tail.toString('latin1', 0, length)))
      process.setSourceMapsEnabled(true);
  } catch {
    // Loading it will say what is wrong.
  } finally {
    if (file !== undefined) closeSync(file);
  }
}
