export interface HeapItem {
  /** The item's index in the binary heap that holds it. */
  heapIndex: number;
}

/** A binary heap whose items store their own index, so that any item can be moved or removed in logarithmic time. */
export class BinaryHeap<T extends HeapItem> {
  readonly #items: T[] = [];
  readonly #precedes: (a: T, b: T) => boolean;

  constructor(precedes: (a: T, b: T) => boolean) {
    this.#precedes = precedes;
  }

  first(): T | undefined {
    return this.#items.length === 0 ? undefined : this.#items[0];
  }

  /**
   * Whether the second item in order passes `test`. This tries both children of the root, so `test` must not pass for a
   * later item unless it also passes for the second item.
   */
  isSecond(test: (item: T, first: T) => boolean): boolean {
    const items = this.#items;
    return (items.length > 1 && test(items[1], items[0])) || (items.length > 2 && test(items[2], items[0]));
  }

  add(item: T): void {
    item.heapIndex = this.#items.push(item) - 1;
    this.update(item);
  }

  remove(item: T): void {
    const last = this.#items.pop()!;
    if (last === item) return;
    last.heapIndex = item.heapIndex;
    this.update(last);
  }

  /** Moves `item` to its correct position. Call this after the item's sort key has changed. */
  update(item: T): void {
    const items = this.#items;
    let { heapIndex: index } = item;
    const moveFrom = (from: number): void => {
      (items[index] = items[from]).heapIndex = index;
      index = from;
    };
    while (index > 0 && this.#precedes(item, items[(index - 1) >> 1])) moveFrom((index - 1) >> 1);
    for (let child; (child = 2 * index + 1) < items.length; moveFrom(child)) {
      if (child + 1 < items.length && this.#precedes(items[child + 1], items[child])) child++;
      if (!this.#precedes(items[child], item)) break;
    }
    (items[index] = item).heapIndex = index;
  }
}
