import { onExplorerReset } from '../../base/index.ts';
import type { RecordTable } from '../../memory/index.ts';
import { endListeners, isCurrent, type Ref } from './lifetime.ts';

/**
 * A per-thread cache of values for the records of one table. A value is discarded after its record is destroyed or
 * freed.
 */
export class RecordCache<V> {
  readonly #entries = new Map<number, { ref: Ref; value: V }>();
  readonly #onDiscard: ((value: V) => void) | undefined;
  #pruneAt = 64;

  constructor(table: RecordTable, onDiscard?: (value: V) => void) {
    this.#onDiscard = onDiscard;
    endListeners.push((ended, index) => ended === table && this.#discard(index));
    onExplorerReset(() => this.#entries.clear());
  }

  #discard(index: number): void {
    const entry = this.#entries.get(index);
    if (entry === undefined) return;
    this.#entries.delete(index);
    this.#onDiscard?.(entry.value);
  }

  get(index: number, generation: number): V | undefined {
    const entry = this.#entries.get(index);
    return entry?.ref.generation === generation ? entry.value : undefined;
  }

  set(ref: Ref, value: V): V {
    if (this.#entries.size >= this.#pruneAt) this.prune();
    this.#discard(ref.index);
    this.#entries.set(ref.index, { ref, value });
    return value;
  }

  /** Discards the values of records that other threads have destroyed or freed. */
  prune(): void {
    for (const [index, { ref }] of this.#entries) if (!isCurrent(ref)) this.#discard(index);
    this.#pruneAt = Math.max(64, 2 * this.#entries.size);
  }

  values(): V[] {
    this.prune();
    return Array.from(this.#entries.values(), ({ value }) => value);
  }
}
