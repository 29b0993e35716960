import { copyBytes } from './copy.ts';
import { Frame } from './frame.ts';

/** Many encoded items in one block of private memory. */
export class FrameList {
  readonly #block = new Frame();
  /** For each item: where it starts, its size and its format. */
  readonly #index: number[] = [];
  #first = 0;

  constructor() {
    this.#block.limit = Infinity;
  }

  get length(): number {
    return this.#index.length / 3 - this.#first;
  }

  push(frame: Frame): void {
    const at = this.#block.extend(frame.size);
    copyBytes(frame.payload(), 0, this.#block.bytes, at, frame.size);
    this.#index.push(at, frame.size, frame.format);
  }

  dropFirst(count: number): void {
    this.#first += Math.min(count, this.length);
    if (this.length === 0) this.#first = this.#index.length = this.#block.size = 0;
  }

  read(item: number, into: Frame): void {
    const entry = (this.#first + item) * 3;
    const size = this.#index[entry + 1];
    copyBytes(this.#block.bytes, this.#index[entry], into.receive(this.#index[entry + 2], size), 0, size);
  }
}
