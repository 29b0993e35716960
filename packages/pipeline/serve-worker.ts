/**
 * The two tasks that `escapement serve` runs on its pool. They run a module's tasks for pipelines in other processes.
 * Items and results are bytes in the portable format.
 *
 * SERVE-1  The worker runs only the tasks that the module exports. A command selects a task by its export name.
 * SERVE-2  A flatMap's results go through the worker's buffer, since the client must get each one even if the task then
 *          waits. They are all in the buffer before their command returns.
 * SERVE-3  A flatMap pauses after each batch of results, and the worker is free for other items until a 'resume'
 *          command arrives. So a slow consumer occupies no thread.
 */
import { messageOf, rangeError, showBytes } from '../base/index.ts';
import type { RTEventBuffer } from '../buffer/index.ts';
import { fromPortable, toPortable } from '../codec/index.ts';
import { fingerprintOf, loadTask, task } from '../modules/index.ts';
import { finishTurn, isEnding, type RecordMemory, startedRecord } from '../threads/index.ts';
import { exportedTasks } from './export-names.ts';
import { notIterable, type StageKind } from './worker.ts';

export interface TaskRequest {
  readonly task: string;
  readonly kind: StageKind;
  readonly item: Uint8Array;
  readonly args: Uint8Array;
  /** The largest result or error that can be sent back. */
  readonly maxBytes: number;
}

export type WorkerCommand =
  /** `skip` is the number of results that an earlier try has already sent. */
  | { readonly type: 'start'; readonly id: number; readonly request: TaskRequest; readonly skip: number }
  | { readonly type: 'resume' | 'drop'; readonly id: number };

export type WorkerReply =
  | { readonly type: 'failed'; readonly bytes: Uint8Array }
  | { readonly type: 'done'; readonly bytes?: Uint8Array }
  | { readonly type: 'paused' }
  /** The pool has replaced the thread that loaded the module, so the command has not run. */
  | { readonly type: 'replaced' };

export interface LoadedModule {
  readonly thread: RecordMemory;
  readonly tasks: [name: string, fingerprint: string][];
}

export const MAX_BATCH_VALUES = 256;
const MAX_BATCH_BYTES = 2 ** 16;

type TaskFunction = (...args: unknown[]) => unknown;
type Batches = AsyncGenerator<void, void>;

function packResult(result: unknown, maxBytes: number): Uint8Array {
  const bytes = toPortable(result);
  if (bytes.length <= maxBytes) return bytes;
  throw rangeError(
    `A result of ${showBytes(bytes.length)} is over the broker's limit, which leaves ${showBytes(maxBytes)} for one. ` +
      'Raise its max_payload, or return the result in parts from a flatMap.',
    'ERR_ITEM_TOO_LARGE',
  );
}

/** Never throws. An error that is larger than `maxBytes` keeps only its name and the start of its message and stack. */
export function packError(error: unknown, maxBytes: number): Uint8Array {
  try {
    const bytes = toPortable(error, true);
    if (bytes.length <= maxBytes) return bytes;
  } catch {
    // The error is nested too deeply, or one of its getters has thrown.
  }
  const truncate = (text: unknown): string => String(text).slice(0, Math.min(maxBytes / 24, 16384));
  const { name, stack } = error instanceof Error ? error : new Error();
  const truncated = Object.defineProperties(new Error(truncate(messageOf(error))), {
    name: { value: truncate(name) },
    stack: { value: truncate(stack) },
  });
  return toPortable(truncated);
}

class ServeWorker {
  readonly #tasks: ReadonlyMap<string, TaskFunction>;
  readonly #results: RTEventBuffer<Uint8Array>;
  readonly #paused = new Map<number, { batches: Batches; maxBytes: number }>();

  constructor(tasks: ReadonlyMap<string, TaskFunction>, results: RTEventBuffer<Uint8Array>) {
    this.#tasks = tasks;
    this.#results = results;
  }

  async execute(command: WorkerCommand): Promise<WorkerReply> {
    // A command that was cancelled may have run to its end all the same.
    if (command.type === 'drop' && !this.#paused.has(command.id)) return { type: 'done' };
    const { maxBytes } = command.type === 'start' ? command.request : this.#paused.get(command.id)!;
    let batches = this.#paused.get(command.id)?.batches;
    this.#paused.delete(command.id);
    try {
      if (command.type === 'start') {
        const { task: name, kind, item, args } = command.request;
        const fn = this.#tasks.get(name)!; // SERVE-1
        const result = await fn(fromPortable(item), ...decodeArgs(args));
        if (kind !== 'flatMap')
          return { type: 'done', bytes: packResult(kind === 'map' ? result : Boolean(result), maxBytes) };
        batches = this.#expand(result, command.skip, maxBytes);
      }
      const { done } = await (command.type === 'drop' ? batches!.return() : batches!.next());
      if (!done) this.#paused.set(command.id, { batches: batches!, maxBytes });
      return done ? { type: 'done' } : { type: 'paused' };
    } catch (error) {
      return { type: 'failed', bytes: packError(error, maxBytes) };
    }
  }

  /** Posts each result as the task produces it, and yields after each batch (SERVE-3). */
  async *#expand(results: unknown, skip: number, maxBytes: number): Batches {
    const isObject = typeof results === 'object' && results !== null;
    if (!isObject || !(Symbol.asyncIterator in results || Symbol.iterator in results))
      throw notIterable(results);
    let [values, size] = [0, 0];
    for await (const result of results as AsyncIterable<unknown>) {
      if (skip-- > 0) continue;
      const bytes = packResult(result, maxBytes);
      await this.#results.postAsync(bytes); // SERVE-2
      if (++values < MAX_BATCH_VALUES && (size += bytes.length) < MAX_BATCH_BYTES) continue;
      [values, size] = [0, 0];
      yield;
    }
  }
}

function decodeArgs(bytes: Uint8Array): unknown[] {
  const args = fromPortable(bytes);
  // A few bytes can encode a huge sparse array, and spreading it would take time in proportion to its length.
  if (Array.isArray(args) && args.length <= bytes.length) return args;
  throw Object.assign(new Error("A stage's args could not be decoded: they are not a list."), {
    code: 'ERR_DAMAGED',
  });
}

let ownWorker: ServeWorker | undefined;

export const loadServedModule = task(
  'escapement:pipeline',
  async (url: string, results: RTEventBuffer<Uint8Array>): Promise<LoadedModule> => {
    const tasks = new Map<string, TaskFunction>();
    for (const [name, address] of await exportedTasks(url)) tasks.set(name, await loadTask(address));
    ownWorker = new ServeWorker(tasks, results);
    return {
      thread: startedRecord!.memory,
      tasks: [...tasks].map(([name, fn]) => [name, fingerprintOf(fn)]),
    };
  },
);

export const runServeCommand = task(
  'escapement:pipeline',
  async (command: WorkerCommand): Promise<WorkerReply> => {
    if (ownWorker === undefined) return { type: 'replaced' };
    const reply = await ownWorker.execute(command);
    // Wait for the turn to end, so that an unhandled rejection fails this item, and not another pipeline's item. Such a
    // rejection ends the thread, which must not reply while it runs its clean-ups.
    await finishTurn();
    return isEnding ? new Promise(() => {}) : reply;
  },
);
