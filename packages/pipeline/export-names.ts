/**
 * Finds the names under which a module exports its tasks. A task's path means nothing on another machine, so a remote
 * stage identifies its task by export name.
 */
import { typeError } from '../base/index.ts';
import {
  addressOf,
  importModule,
  loadTask,
  type ModuleAddress,
  task,
  type TaskAddress,
} from '../modules/index.ts';
import { RealtimeThread } from '../scheduler/index.ts';

/** The exports that are tasks, in the order of their names, but with the default export last. */
export async function exportedTasks(
  module: ModuleAddress | string,
): Promise<[name: string, address: TaskAddress][]> {
  const { default: main, 'module.exports': commonJs, ...named } = await importModule(module);
  // Node cannot always tell the names that a CommonJS module exports, but its default export has them.
  const all = { ...Object(commonJs ?? main), ...named };
  const entries = Object.entries(all).sort(([a], [b]) => (a < b ? -1 : 1));
  return [...entries, ['default', main] as const].flatMap(([name, value]) => {
    try {
      return [[name, addressOf(value, 'An export')] as [string, TaskAddress]];
    } catch {
      return [];
    }
  });
}

/**
 * Runs in a thread of its own: if the module is awaiting the pipeline at its top level, an import of the module on the
 * caller's thread would never finish.
 */
const findExportName = task('escapement:pipeline', async (address: TaskAddress) => {
  const fn = await loadTask(address);
  for (const [name, other] of await exportedTasks(address)) {
    if (!('exportName' in other) && (await loadTask(other)) === fn) return name;
  }
  return null;
});

const nameCache = new WeakMap<TaskAddress, string>();

export async function exportNameOf(address: TaskAddress, signal: AbortSignal): Promise<string> {
  const knownName = 'exportName' in address ? address.exportName : nameCache.get(address);
  if (knownName !== undefined) return knownName;
  const thread = new RealtimeThread(findExportName, { args: [address], name: 'task name' }).start();
  const name = await thread.joinAsync({ signal }).finally(() => void thread.terminate());
  if (name === null) {
    throw typeError(
      `A task that runs on another machine is identified by its export name, and ${address.url} does not export this one. ` +
        'Export it there, or name it with task.from(url, exportName).',
    );
  }
  nameCache.set(address, name);
  return name;
}
