export interface HeapItem {
  /** Its index in the heap that holds it. */
  heapIndex: number;
}

/** A binary heap whose items know their place, so that any can be moved or removed in logarithmic time. */
export class BinaryHeap<T extends HeapItem> {
  readonly #items: T[] = [];
  readonly #precedes: (a: T, b: T) => boolean;

  constructor(precedes: (a: T, b: T) => boolean) {
    this.#precedes = precedes;
  }

  first(): T | undefined {
    return this.#items.length === 0 ? undefined : this.#items[0];
  }

  /** Whether the second item passes a test that no later item passes unless the second does. */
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

  /** To be called when an item's order has changed. */
  update(item: T): void {
    const items = this.#items;
    let { heapIndex: place } = item;
    const moveFrom = (from: number): void => {
      (items[place] = items[from]).heapIndex = place;
      place = from;
    };
    while (place > 0 && this.#precedes(item, items[(place - 1) >> 1])) moveFrom((place - 1) >> 1);
    for (let child; (child = 2 * place + 1) < items.length; moveFrom(child)) {
      if (child + 1 < items.length && this.#precedes(items[child + 1], items[child])) child++;
      if (!this.#precedes(items[child], item)) break;
    }
    (items[place] = item).heapIndex = place;
  }
}
