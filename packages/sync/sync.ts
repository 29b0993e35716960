import { type AsyncOptions, checkOptions, checkType, type Duration } from '../base/index.ts';
import { type Class, defineKind } from '../codec/index.ts';
import { allocateWords, store, type Words } from '../memory/index.ts';
import { SyncWord } from './layout.ts';

/**
 * A synchroniser that threads acquire and release. An acquire that returns normally has succeeded, and one that fails
 * in any way has acquired nothing.
 */
export interface Sync {
  /** Blocks until the Sync is acquired. Throws `RTInterrupted` if the thread is interrupted before or during the call. */
  acquire(): void;
  /**
   * Like `acquire`, but waits for at most `timeout`, and returns whether the Sync was acquired. With a timeout of 0 or
   * less it does not wait, and ignores the interrupt flag.
   */
  attempt(timeout: Duration): boolean;
  /** Like `acquire`, but does not block the event loop. Rejects with `TimeoutError` or the signal's reason. */
  acquireAsync(options?: AsyncOptions): Promise<void>;
  /** Never blocks. After an acquire it never throws, so it is safe in `finally`. */
  release(): void;
}

/** What another thread needs to open the same Sync. A constructor accepts it in place of the usual arguments. */
export class SharedState<Extra = undefined> {
  readonly words: Words;
  readonly extra: Extra;

  constructor(words: Words, extra: Extra) {
    this.words = words;
    this.extra = extra;
  }

  static create<Extra>(extra: Extra, state = 0, initial = 0): SharedState<Extra> {
    const words = allocateWords(SyncWord.SIZE);
    store(words, SyncWord.STATE, state);
    store(words, SyncWord.INITIAL, initial);
    return new SharedState(words, extra);
  }
}

/** Lets instances cross threads. `extra` may hold other runtime objects only as tokens. */
export function defineSync<T extends object, Extra>(
  name: string,
  base: Class<T>,
  sharedOf: (sync: T) => SharedState<Extra>,
): void {
  defineKind<T, [Words, Extra]>({
    name,
    base,
    live: true,
    pack(sync) {
      const { words, extra } = sharedOf(sync);
      return [words, extra];
    },
    create: ([words, extra], subclass) =>
      Reflect.construct(base, [new SharedState(words, extra)], subclass ?? base),
  });
}

export function checkName(options: { name?: string } | undefined, what: string): string | undefined {
  const { name } = checkOptions(options, ['name'], what);
  return name === undefined ? undefined : checkType(name, 'string', 'name');
}
