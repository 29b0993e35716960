import { types } from 'node:util';
import { checkType, isThenable, show, typeError } from '../base/index.ts';
import { addressModule, importModule, type ModuleAddress, moduleUrl, requireModule } from './load.ts';
import { type Address, define, fingerprintOf, resolve, resolveNow } from './registry.ts';

declare const signature: unique symbol;

/** A function that a thread can find and run. Get one from `task()` or `task.from()`. */
export interface Task<Args extends unknown[] = unknown[], Result = unknown> {
  /** For the type checker only: this property does not exist at run time. */
  readonly [signature]: (...args: Args) => Result;
}

/** A task as it is sent to another thread. */
export type TaskAddress = Address | (ModuleAddress & { readonly exportName: string });

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- With `never[]`, an unannotated parameter would be `never`.
type AnyFunction = (...args: any[]) => unknown;

const addresses = new WeakMap<object, TaskAddress>();
/** Tasks whose module is no file. */
const fileless = new WeakSet<object>();

function register(task: object, address: TaskAddress): void {
  if (/\/(\[|%5B)(eval\d*|stdin)(\]|%5D)$/.test(address.url)) fileless.add(task);
  else addresses.set(task, address);
}

/**
 * Marks a function as runnable in a thread, and returns it, still callable. Call it at the top level of a module,
 * with `import.meta.url` or `__filename`. The thread loads that module for itself, so the function can use the
 * module's imports and state. It need not be exported.
 *
 * `task.from(url, exportName = 'default')` makes a task of an export of a module that this thread should not load.
 */
export function task<F extends AnyFunction>(
  module: string | URL,
  fn: F,
): F & Task<Parameters<F>, ReturnType<F>> {
  const url = moduleUrl(module, 'task()');
  checkType(fn, 'function', 'The second argument of task()');
  const name = typeof fn.name === 'string' ? fn.name : '';
  register(fn, define({ kind: 'task', url, fingerprint: fingerprintOf(fn), name }, fn));
  return fn as F & Task<Parameters<F>, ReturnType<F>>;
}

/** Makes a task of an export of a module that this thread should not load. To type it, write `task.from<typeof fn>(url)`. */
task.from = function from<F extends AnyFunction = (...args: unknown[]) => unknown>(
  module: string | URL,
  exportName = 'default',
): Task<Parameters<F>, ReturnType<F>> {
  const address = {
    ...addressModule(moduleUrl(module, 'task.from()')),
    exportName: checkType(exportName, 'string', 'exportName'),
  };
  const handle = Object.freeze({ ...address });
  register(handle, address);
  return handle as unknown as Task<Parameters<F>, ReturnType<F>>;
};

export function addressOf(candidate: unknown, what: string): TaskAddress {
  const address = addresses.get(candidate as object);
  if (address !== undefined) return address;
  if (fileless.has(candidate as object)) {
    throw typeError(
      'A thread cannot load a task from code given to `node -e` or on standard input. Put it in a file.',
    );
  }
  throw typeError(
    `${what} needs a task, not ${typeof candidate === 'function' ? 'a plain function' : show(candidate)}. ` +
      'Mark the function at the top level of its module: const work = task(import.meta.url, (…) => …).',
  );
}

type TaskFunction = (...args: unknown[]) => unknown;
type Exports = Record<string, unknown>;

function findExport(exported: Exports, exportName: string): unknown {
  // Node cannot always detect the names that a CommonJS module exports, but the module's default export has them all.
  // In one that was compiled from an ES module, that also holds the original default export.
  const candidates = [exported[exportName], (exported.default as Exports | undefined)?.[exportName]];
  return candidates.find((each) => typeof each === 'function' || isThenable(each));
}

function checkExport(fn: unknown, exported: Exports, url: string, exportName: string): TaskFunction {
  if (typeof fn === 'function') return fn as TaskFunction;
  throw typeError(
    `${url} exports no function named ${show(exportName)}. It exports: ${Object.keys(exported).join(', ') || 'nothing'}.`,
  );
}

export async function loadTask(address: TaskAddress): Promise<TaskFunction> {
  if (!('exportName' in address)) return (await resolve(address)) as TaskFunction;
  const exported = await importModule(address);
  // The export may be a promise of the function, as in a piscina worker file that has async set-up to do.
  return checkExport(
    await findExport(exported, address.exportName),
    exported,
    address.url,
    address.exportName,
  );
}

/** `loadTask` for a thread that cannot await. It fails if the module has a top-level `await`, or exports a promise. */
export function loadTaskNow(address: TaskAddress): TaskFunction {
  if (!('exportName' in address)) return resolveNow(address) as TaskFunction;
  const required = requireModule(address);
  const exported = (types.isModuleNamespaceObject(required) ? required : { default: required }) as Exports;
  return checkExport(findExport(exported, address.exportName), exported, address.url, address.exportName);
}
