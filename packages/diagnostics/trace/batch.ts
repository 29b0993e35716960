/**
 * What the collector, in the traced process, sends to `escapement run`. `escapement run` keeps the recording, so the
 * files are written however the program ends.
 *
 *   | length | a `Batch`, serialized | length | …
 */
import { deserialize, serialize } from 'node:v8';

/** The file descriptor of the traced process's end of the pipe. */
export const CHANNEL_FD = 3;

export interface Batch {
  /** All that was recorded before this stamp has now been sent, or counted as lost. */
  readonly stamp: number;
  /** Consecutive records, each laid out as `TraceField` describes. */
  readonly records: Float64Array;
  /** The labels that no earlier batch included. */
  readonly labels: [label: number, names: string[]][];
  readonly unwatched: number;
  readonly namesFull: boolean;
  /** `dump()` as text, or null if no new dump is due yet. */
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
  #bytesNeeded = 4;

  /** Yields the batches that `chunk` completes. */
  *read(chunk: Buffer): Generator<Batch> {
    this.#chunks.push(chunk);
    if ((this.#size += chunk.length) < this.#bytesNeeded) return;
    let bytes = Buffer.concat(this.#chunks);
    while (bytes.length >= (this.#bytesNeeded = bytes.length < 4 ? 4 : 4 + bytes.readUInt32LE())) {
      yield deserialize(bytes.subarray(4, this.#bytesNeeded)) as Batch;
      bytes = bytes.subarray(this.#bytesNeeded);
    }
    [this.#chunks, this.#size] = [[bytes], bytes.length];
  }
}
