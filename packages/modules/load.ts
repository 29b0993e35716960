/** Loads the module that defines a task, a class or a codec, and explains the common failures. */
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isMainThread } from 'node:worker_threads';
import { IllegalStateError, messageOf, ownCode, show, typeError } from '../base/index.ts';
import { ownerIds, selfId } from '../memory/index.ts';
import { Callers } from './call-site.ts';
import {
  adviceOnTypeScript,
  followSourceMapOf,
  importTypeScript,
  isTypeScript,
  needsTranspiler,
  requireTypeScript,
} from './typescript.ts';

/** What another thread must know to load a module. */
export interface ModuleAddress {
  readonly url: string;
  /** Set if the thread must load the module with tsx. */
  readonly transpile?: true;
  /** The file that the code really ran from, if the module is in a bundle that gives each module its original URL. */
  readonly bundle?: string;
}

/** The URLs of the modules that this thread is loading now. */
let loading: string[] = [];
/** A module that has declared node:test tests on this thread. The tests may run before the load error has ended the thread. */
let testFile: string | undefined;

/** Converts a module's location to a URL. In a CommonJS bundle `import.meta.url` is undefined, and the module is the bundle. */
export function moduleUrl(location: unknown, what: string): string {
  if (location instanceof URL) return location.href;
  if (typeof location === 'string') {
    if (isAbsolute(location)) return pathToFileURL(location).href;
    if (URL.canParse(location)) return new URL(location).href;
  }
  const bundle = location === undefined ? new Callers().url : undefined;
  if (bundle !== undefined) return bundle;
  throw typeError(
    `${what} needs a module's URL or absolute path first, not ${show(location)}. Pass import.meta.url or ` +
      "__filename, or new URL('./other.js', import.meta.url) for another module.",
  );
}

export function addressModule(url: string, callers = new Callers()): ModuleAddress {
  return needsTranspiler(url, callers) ? { url, transpile: true } : { url };
}

export const BUNDLER_ADVICE =
  'Have the bundler leave import.meta.url alone (in webpack, module.parser.javascript.importMeta: false with ' +
  'output.module), or pass undefined in its place, which names the bundle.';

/** Matches the stack of the error that a test runner throws when it is loaded outside its own workers. */
const TEST_RUNNER = /node_modules[\\/](ava|@?vitest|@jest|mocha)[\\/]/;

function adviceOnTests(url: string): string {
  return `A thread cannot load ${url}, since that loads the test runner. Move its tasks to a module of their own.`;
}

/**
 * Whether node:test has tests on this thread. Unlike other runners, node:test throws nothing: it runs the tests on any
 * thread that declares them, so they would start threads without end. Its first test adds the listeners checked here.
 */
function hasNodeTests(): boolean {
  const loaded: string[] = Reflect.get(process, 'moduleLoadList') ?? [];
  return (
    loaded.includes('NativeModule internal/test_runner/harness') &&
    process.listenerCount('beforeExit') > 0 &&
    process.listenerCount('unhandledRejection') > 0
  );
}

/** Adds advice to a load error that has a known fix. Returns any other error unchanged. */
function explain(error: unknown, { url, bundle }: ModuleAddress): unknown {
  const withAdvice = (message: string): Error =>
    Object.assign(new Error(message, { cause: error }), { code: (error as NodeJS.ErrnoException)?.code });
  if (url.startsWith('file:') && !existsSync(new URL(url))) {
    const advice =
      bundle !== undefined
        ? `Its code is in ${bundle}. ${BUNDLER_ADVICE}`
        : 'Check the path. A bundler does not follow task.from(): make that module an entry point too, or use task() and import it.';
    return withAdvice(`A thread cannot load ${url}: there is no such file. ${advice}`);
  }
  if (TEST_RUNNER.test(String((error as Error | undefined)?.stack))) {
    return withAdvice(adviceOnTests(url));
  }
  const advice = adviceOnTypeScript(error);
  return advice === undefined ? error : withAdvice(`${messageOf(error)}\n${advice}`);
}

function startLoading({ url, transpile }: ModuleAddress): () => void {
  if (transpile) requireTypeScript(url);
  else if (!isMainThread) followSourceMapOf(url);
  loading.push(url);
  return () => (loading = loading.toSpliced(loading.indexOf(url), 1));
}

/** Imports a module. Given a bare URL that names a TypeScript file, this always uses tsx, which accepts all TypeScript syntax. */
export async function importModule(module: ModuleAddress | string): Promise<Record<string, unknown>> {
  const address: ModuleAddress =
    typeof module !== 'string'
      ? module
      : isTypeScript(module)
        ? { url: module, transpile: true }
        : { url: module };
  const mayHaveTests = isMainThread || hasNodeTests();
  const done = startLoading(address);
  try {
    if (address.transpile) await importTypeScript(address.url);
    const exported = await ownCode.importUrl(address.url);
    if (mayHaveTests || !hasNodeTests()) return exported;
    testFile = address.url;
    throw new IllegalStateError(adviceOnTests(testFile));
  } catch (error) {
    throw explain(error, address);
  } finally {
    done();
  }
}

/** Loads a module synchronously. This fails if the module has a top-level `await` and is not loaded yet. */
export function requireModule(address: ModuleAddress): unknown {
  const done = startLoading(address);
  try {
    return createRequire(address.url)(fileURLToPath(address.url));
  } catch (error) {
    throw explain(error, address);
  } finally {
    done();
  }
}

/**
 * Throws if this thread is loading a module for a task, a class or a codec. A module that starts threads as it loads
 * would start more in each new thread, without end.
 */
export function refuseWhileLoading(): void {
  if (testFile !== undefined) throw new IllegalStateError(adviceOnTests(testFile));
  // On a lane, one handler may run while another handler's module is still loading.
  if (loading.length === 0 || ownerIds.current() !== selfId()) return;
  throw new IllegalStateError(
    `${loading.at(-1)} starts a thread while it is being loaded into another. Put the program's own statements ` +
      "under `if (isMainThread)` (from 'node:worker_threads'), or move its tasks to a module of their own. " +
      'A bundle is one module, so it always needs the guard.',
  );
}
