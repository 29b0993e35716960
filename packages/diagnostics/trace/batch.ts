/**
 * What the collector, in the traced process, sends to `escapement run`. That keeps the recording, so the files are written
 * however the program ends.
 *
 *   | length | a `Batch`, serialized | length | …
 */
import { deserialize, serialize } from 'node:v8';

/** Where the traced process has its end of the pipe. */
export const CHANNEL_FD = 3;

export interface Batch {
  /** All that was recorded before this stamp has now been sent, or counted as lost. */
  readonly stamp: number;
  /** `Field`s. */
  readonly records: Float64Array;
  /** Those that no earlier batch had. */
  readonly labels: [label: number, names: string[]][];
  readonly unwatched: number;
  readonly namesFull: boolean;
  /** `dump()` as text, unless the last one is recent for what it cost. */
  readonly dump: string | null;
}

export function packBatch(batch: Batch): Buffer {
  const [length, body] = [Buffer.alloc(4), serialize(batch)];
  length.writeUInt32LE(body.length);
  return Buffer.concat([length, body]);
}

export class BatchReader {
  #chunks: Buffer[] = [];
  #size = 0;
  #wanted = 4;

  /** The batches that `chunk` completes. */
  *read(chunk: Buffer): Generator<Batch> {
    this.#chunks.push(chunk);
    if ((this.#size += chunk.length) < this.#wanted) return;
    let bytes = Buffer.concat(this.#chunks);
    while (bytes.length >= (this.#wanted = bytes.length < 4 ? 4 : 4 + bytes.readUInt32LE())) {
      yield deserialize(bytes.subarray(4, this.#wanted)) as Batch;
      bytes = bytes.subarray(this.#wanted);
    }
    [this.#chunks, this.#size] = [[bytes], bytes.length];
  }
}
