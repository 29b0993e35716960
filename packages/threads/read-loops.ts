/**
 * Recognizes the file requests of a loop that only reads, which an ending worker has no reason to wait for.
 *
 * Node's request objects do not tell reads from writes, but the name of the function that makes a request does. A
 * request that is not recognized counts as a write, so a change in Node can delay an end but cannot lose a write.
 */

/** From Node 26, `readFile` and `writeFile` are jobs, which Node does not list as pending. */
const FILE_REQUEST = /^FSReq|FileJob$/;
/** The stack frames of Node's file functions. The group is the function's name, if it has one. */
const FILE_FRAME = /^ +at (?:\S*?(\w+) (?:\[as \w+\] )?\()?node:(?:fs|internal\/fs\/)/m;
const READ_FUNCTION = /^(read|open|close|access|exists|realpath|[lf]?stat)/;

/**
 * Reads often lead to a write, as in a copy. So it takes this many in a row, each begun after the one before has
 * completed, to make a loop. A count does not depend on the machine's speed, as a time limit would.
 */
const MIN_LOOP_LENGTH = 256;

function isNewRead(request: object): boolean {
  if (request.constructor.name === 'ReadFileJob') return true;
  const { stack } = new Error();
  return READ_FUNCTION.test(FILE_FRAME.exec(String(stack))?.[1] ?? '');
}

function isFileRequest(resource: object): boolean {
  return FILE_REQUEST.test(resource.constructor?.name);
}

export class ReadLoops {
  /** For each read since the last write, how many reads in a row have led to it. */
  #lengths = new WeakMap<object, number>();
  #lastCompletedLength = 0;
  readonly #pendingWrites = new Set<object>();

  /** Must be called on the stack of the function that creates `resource`. */
  onCreated(resource: object): void {
    if (!isFileRequest(resource)) return;
    if (isNewRead(resource)) return void this.#lengths.set(resource, this.#lastCompletedLength + 1);
    this.#pendingWrites.add(resource);
    [this.#lengths, this.#lastCompletedLength] = [new WeakMap(), 0];
  }

  onCompleted(resource: object): void {
    if (!isFileRequest(resource)) return;
    this.#pendingWrites.delete(resource);
    this.#lastCompletedLength = this.#lengths.get(resource) ?? 0;
  }

  /** Whether the latest request to complete was a loop's, and every write seen here has completed. */
  isOnlyReading(): boolean {
    return this.#lastCompletedLength >= MIN_LOOP_LENGTH && this.#pendingWrites.size === 0;
  }

  /** How many of the requests that Node lists as pending belong to loops. */
  countListed(): number {
    const requests = (process as { _getActiveRequests?: () => object[] })._getActiveRequests?.() ?? [];
    return requests.filter((request) => (this.#lengths.get(request) ?? 0) >= MIN_LOOP_LENGTH).length;
  }
}
