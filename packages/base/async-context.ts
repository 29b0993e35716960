/** Keeping a caller's `AsyncLocalStorage` stores for its code that runs later, from a loop that many callers share. */
import { AsyncResource } from 'node:async_hooks';

const TYPE = 'Escapement';

/** The context of the code that makes it. */
export class AsyncContext {
  readonly #resource = new AsyncResource(TYPE);

  run<T>(action: () => T): T {
    return this.#resource.runInAsyncScope(action);
  }

  /** For one of many separate runs. Before Node 24, an `enterWith` in one `run` would last into the next. */
  runAfresh<T>(action: () => T): T {
    return this.run(() => new AsyncContext().run(action));
  }
}

/** For work that is no one caller's: the context in which this thread loaded the package. */
export const loadingContext = new AsyncContext();
