import { type AsyncOptions, checkOptions, checkType, type Duration } from '../base/index.ts';
import { type Class, defineKind } from '../codec/index.ts';
import { allocateWords, store, type Words } from '../memory/index.ts';
import { SyncWord } from './layout.ts';

/** Something that threads pass. A normal return means that it has been acquired, and any failure that it has not. */
export interface Sync {
  /** Blocks until it has been acquired. Throws `RTInterrupted` if the thread is interrupted before or meanwhile. */
  acquire(): void;
  /** The same, for at most `timeout`. With 0 or less it does not wait, and ignores the interrupt flag. */
  attempt(timeout: Duration): boolean;
  /** Leaves the event loop free. Rejects with `TimeoutError` or the signal's reason. */
  acquireAsync(options?: AsyncOptions): Promise<void>;
  /** Never blocks. After an acquire it never throws, so it is safe in `finally`. */
  release(): void;
}

/** What another thread needs to open the same Sync. Passed to a constructor, it takes the place of the arguments. */
export class Shared<Extra = undefined> {
  readonly words: Words;
  readonly extra: Extra;

  constructor(words: Words, extra: Extra) {
    this.words = words;
    this.extra = extra;
  }

  static create<Extra>(extra: Extra, state = 0, initial = 0): Shared<Extra> {
    const words = allocateWords(SyncWord.SIZE);
    store(words, SyncWord.STATE, state);
    store(words, SyncWord.INITIAL, initial);
    return new Shared(words, extra);
  }
}

/** Lets instances cross threads. `extra` may hold other runtime objects only as tokens. */
export function defineSync<T extends object, Extra>(
  name: string,
  base: Class<T>,
  sharedOf: (sync: T) => Shared<Extra>,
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
      Reflect.construct(base, [new Shared(words, extra)], subclass ?? base),
  });
}

export function checkName(options: { name?: string } | undefined, what: string): string | undefined {
  const { name } = checkOptions(options, ['name'], what);
  return name === undefined ? undefined : checkType(name, 'string', 'name');
}
