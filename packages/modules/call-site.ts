/** Finds the file and the position of the user's code that called the runtime, from V8's stack trace. */
import { isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isOwnCall } from '../base/index.ts';

const DEPTH = 32;

function captureStack(settings: Partial<ErrorConstructor>): unknown {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const trace: { stack?: unknown } = {};
  try {
    Object.assign(Error, { stackTraceLimit: DEPTH }, settings);
    Error.captureStackTrace(trace);
    return trace.stack;
  } catch {
    return undefined; // Under --frozen-intrinsics, the settings of `Error` cannot be changed.
  } finally {
    Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  }
}

function namesOf(url: string): string[] {
  return url.startsWith('file:') ? [url, fileURLToPath(url)] : [url];
}

/** The stack frames that led to the runtime, innermost first, without the runtime's own frames. */
export class Callers {
  readonly #calls: NodeJS.CallSite[];

  constructor() {
    const calls = (captureStack({ prepareStackTrace: (_, sites) => sites }) ?? []) as NodeJS.CallSite[];
    this.#calls = calls.filter((call) => !call.isAsync() && !isOwnCall(call));
  }

  /** The file of the innermost call, as V8 names it: a URL for one of Node's ES modules, and otherwise a path. */
  get filename(): string | undefined {
    return (
      this.#calls.map((call) => call.getFileName()).find((name) => name && !name.startsWith('node:')) ??
      undefined
    );
  }

  /** `filename` as a URL, if it names a file. */
  get url(): string | undefined {
    const { filename = '' } = this;
    if (filename.startsWith('file:')) return filename;
    return isAbsolute(filename) ? pathToFileURL(filename).href : undefined;
  }

  /**
   * The character offsets of the calls in the module at `url`. They are offsets in the code that V8 runs, before any
   * source map.
   */
  positionsIn(url: string): string {
    return this.#callsIn(url)
      .map((call) => call.getPosition())
      .join();
  }

  /**
   * The line of the innermost call in the module at `url` that is not inside a named function, such as a helper that all of the
   * module's definitions go through. A module that may be transpiled needs its `sourcePositionsIn`.
   */
  lineIn(url: string, sourcePositions?: readonly string[]): number | undefined {
    const calls = this.#callsIn(url);
    const index = Math.max(
      calls.findIndex((call) => !call.getFunctionName()),
      0,
    );
    return (sourcePositions ? parseInt(sourcePositions[index]) : calls[index]?.getLineNumber()) || undefined;
  }

  #callsIn(url: string): NodeJS.CallSite[] {
    const names = namesOf(url);
    return this.#calls.filter((call) => names.includes(call.getFileName() ?? ''));
  }
}

/** The `line:column` of each call in the module at `url`, as a stack trace shows it: after any source map. */
export function sourcePositionsIn(url: string): string[] {
  const names = namesOf(url);
  const format = Error.prepareStackTrace;
  // Formatting one of the runtime's own frames would make Node parse the runtime's source map.
  const prepareStackTrace: typeof format =
    format &&
    ((error, calls) =>
      format(
        error,
        calls.filter((call) => !isOwnCall(call)),
      ));
  return String(captureStack({ prepareStackTrace }))
    .split('\n')
    .filter((frame) => !frame.includes(' at async ') && names.some((name) => frame.includes(`${name}:`)))
    .flatMap((frame) => /:(\d+:\d+)\)?$/.exec(frame)?.[1] ?? []);
}
