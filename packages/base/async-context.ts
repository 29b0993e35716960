/** Captures a caller's `AsyncLocalStorage` stores, so that a loop shared by many callers can run each caller's code with them. */
import { AsyncResource } from 'node:async_hooks';

const TYPE = 'Escapement';

/** The async context of the code that constructs this object. */
export class AsyncContext {
  readonly #resource = new AsyncResource(TYPE);

  run<T>(action: () => T): T {
    return this.#resource.runInAsyncScope(action);
  }

  /** Runs `action` in a copy of the context. Before Node 24, an `enterWith` during one `run` would last into the next `run`. */
  runInCopy<T>(action: () => T): T {
    return this.run(() => new AsyncContext().run(action));
  }
}

/** The context in which this thread loaded the package. Work that belongs to no single caller runs in it. */
export const loadingContext = new AsyncContext();
