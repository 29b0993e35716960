/**
 * A thread that runs a module's tasks for pipelines in other processes. Items and results are portable bytes.
 *
 * SERVE-1  It runs only what the module exports as a task. An order picks one of those by name.
 * SERVE-2  Each order gets any number of 'value' reports, and then exactly one other.
 * SERVE-3  A flatMap pauses after a batch, and the thread is free until it is told to go on. So a slow consumer holds no thread.
 */
import { messageOf, rangeError, showBytes } from '../base/index.ts';
import type { RTEventBuffer } from '../buffer/index.ts';
import { fromPortable, toPortable } from '../codec/index.ts';
import { fingerprintOf, loadTask, task } from '../modules/index.ts';
import { finishTurn } from '../threads/index.ts';
import { exportedTasks } from './exports.ts';
import { notIterable, type StageKind } from './worker.ts';

export interface Request {
  readonly task: string;
  readonly kind: StageKind;
  readonly item: Uint8Array;
  readonly args: Uint8Array;
  /** The largest result or error that can be sent back. */
  readonly maxBytes: number;
}

export type Order =
  /** `skip` is the number of results that an earlier try has reported. */
  | { readonly to: 'start'; readonly id: number; readonly request: Request; readonly skip: number }
  | { readonly to: 'resume' | 'drop'; readonly id: number };

export type Report =
  | { readonly is: 'ready'; readonly tasks: [name: string, fingerprint: string][] }
  | { readonly is: 'value' | 'failed'; readonly bytes: Uint8Array }
  | { readonly is: 'done' | 'paused'; readonly bytes?: Uint8Array };

const BATCH_VALUES = 256;
const BATCH_BYTES = 2 ** 16;

type Fn = (...args: unknown[]) => unknown;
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

/** Never throws. An error that does not fit keeps its name and the start of its message and stack. */
export function packError(error: unknown, maxBytes: number): Uint8Array {
  try {
    const bytes = toPortable(error, true);
    if (bytes.length <= maxBytes) return bytes;
  } catch {
    // It is too deep, or a getter of its own has thrown.
  }
  const cut = (text: unknown): string => String(text).slice(0, Math.min(maxBytes / 24, 16384));
  const { name, stack } = error instanceof Error ? error : new Error();
  const brief = Object.defineProperties(new Error(cut(messageOf(error))), {
    name: { value: cut(name) },
    stack: { value: cut(stack) },
  });
  return toPortable(brief);
}

class Servant {
  readonly #tasks: ReadonlyMap<string, Fn>;
  readonly #reports: RTEventBuffer<Report>;
  readonly #paused = new Map<number, { batches: Batches; maxBytes: number }>();

  constructor(tasks: ReadonlyMap<string, Fn>, reports: RTEventBuffer<Report>) {
    this.#tasks = tasks;
    this.#reports = reports;
  }

  async obey(order: Order): Promise<Report> {
    const { maxBytes } = order.to === 'start' ? order.request : this.#paused.get(order.id)!;
    let batches = this.#paused.get(order.id)?.batches;
    this.#paused.delete(order.id);
    try {
      if (order.to === 'start') {
        const { task: name, kind, item, args } = order.request;
        const fn = this.#tasks.get(name)!; // SERVE-1
        const result = await fn(fromPortable(item), ...argumentsFrom(args));
        if (kind !== 'flatMap')
          return { is: 'done', bytes: packResult(kind === 'map' ? result : Boolean(result), maxBytes) };
        batches = this.#expand(result, order.skip, maxBytes);
      }
      const { done } = await (order.to === 'drop' ? batches!.return() : batches!.next());
      if (!done) this.#paused.set(order.id, { batches: batches!, maxBytes });
      return { is: done ? 'done' : 'paused' };
    } catch (error) {
      return { is: 'failed', bytes: packError(error, maxBytes) };
    }
  }

  /** Reports each result as it comes, and yields after each batch (SERVE-3). */
  async *#expand(results: unknown, skip: number, maxBytes: number): Batches {
    const isObject = typeof results === 'object' && results !== null;
    if (!isObject || !(Symbol.asyncIterator in results || Symbol.iterator in results))
      throw notIterable(results);
    let [values, size] = [0, 0];
    for await (const result of results as AsyncIterable<unknown>) {
      if (skip-- > 0) continue;
      const bytes = packResult(result, maxBytes);
      await this.#reports.postAsync({ is: 'value', bytes });
      if (++values < BATCH_VALUES && (size += bytes.length) < BATCH_BYTES) continue;
      [values, size] = [0, 0];
      yield;
    }
  }
}

function argumentsFrom(bytes: Uint8Array): unknown[] {
  const args = fromPortable(bytes);
  // Spreading a sparse array would take as long as its length says.
  if (Array.isArray(args) && args.length <= bytes.length) return args;
  throw Object.assign(new Error("A stage's args could not be decoded: they are not a list."), {
    code: 'ERR_DAMAGED',
  });
}

export const runServant = task(
  'escapement:pipeline',
  async (url: string, orders: RTEventBuffer<Order>, reports: RTEventBuffer<Report>) => {
    const tasks = new Map<string, Fn>();
    for (const [name, address] of await exportedTasks(url)) tasks.set(name, await loadTask(address));
    await reports.postAsync({
      is: 'ready',
      tasks: [...tasks].map(([name, fn]) => [name, fingerprintOf(fn)]),
    });
    const servant = new Servant(tasks, reports);
    for await (const order of orders) {
      const report = await servant.obey(order);
      await finishTurn(); // An unhandled rejection is then this item's error, and not that of another pipeline's item.
      await reports.postAsync(report); // SERVE-2
    }
  },
);
