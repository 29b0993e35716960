/**
 * A handle is the JavaScript object for a record in shared memory. A subclass keeps all of its state in the record or
 * in the handle's `LocalState`, so any thread can create a handle without running the subclass's constructor. Such a
 * subclass therefore has no `#private` members.
 */
import { IllegalStateError } from '../base/index.ts';
import { type Class, defineKind } from '../codec/index.ts';
import type { RecordTable } from '../memory/index.ts';
import { type RecordKind, RecordWord } from './state/layout.ts';
import { disown, isCurrent, pin, type Ref } from './state/lifetime.ts';
import { resources, schedulables } from './state/memory.ts';
import { RecordCache } from './state/record-cache.ts';

/**
 * A handle's state on this thread: the objects that were given to the handle, each keyed by the record word that refers
 * to it, and anything else that the handle caches.
 */
type LocalState = Record<string | number, unknown>;

const ownerRegistry = new FinalizationRegistry<Ref>(disown);

/** Keeps the record allocated at least until `object` is garbage-collected. */
export function registerOwner(object: object, ref: Ref): void {
  ownerRegistry.register(object, ref, ref);
}

/** Undoes `registerOwner`, for a record that has been destroyed. */
export function unregisterOwner(ref: Ref): void {
  ownerRegistry.unregister(ref);
}

/** @internal */
export let refOf: <Index extends number>(handle: Handle<Index>) => Ref<Index>;
/** @internal */
export let localStateOf: (handle: Handle) => LocalState;

export class Handle<Index extends number = number> {
  readonly #ref: Ref<Index>;
  #localState: LocalState | undefined;

  /** @internal */
  constructor(ref: Ref<Index>, owned: boolean) {
    this.#ref = ref;
    if (owned) registerOwner(this, ref);
  }

  static {
    refOf = (handle) => handle.#ref;
    localStateOf = (handle) => (handle.#localState ??= {});
  }
}

const classesByKind = new Map<RecordKind, Class<Handle>>();

/**
 * Creates a handle that does not own its record. Its class is `type`, or by default the class for the record's kind.
 */
function createHandle<T extends Handle>(ref: Ref, type?: Class<T>): T {
  return Reflect.construct(
    Handle,
    [ref, false],
    type ?? classesByKind.get(ref.table.load(ref.index, RecordWord.KIND))!,
  );
}

const handleCaches = new Map(
  [schedulables, resources].map((table) => [table, new RecordCache<WeakRef<Handle>>(table)]),
);

function cachedHandle({ table, index, generation }: Ref): Handle | undefined {
  return handleCaches.get(table)?.get(index, generation)?.deref();
}

/** Makes getters on this thread return this same object, with its class and fields, until it is garbage-collected. */
export function cacheHandle<T extends Handle>(handle: T): T {
  const ref = refOf(handle);
  if (cachedHandle(ref) === undefined) handleCaches.get(ref.table)?.set(ref, new WeakRef(handle));
  return handle;
}

export function objectFor<T extends Handle>(ref: Ref): T {
  return (cachedHandle(ref) as T | undefined) ?? createHandle(ref);
}

/** Returns the index of a parameter object's record. Throws if the parameters have been destroyed. */
export function indexOf(parameters: Handle): number {
  if (isCurrent(refOf(parameters))) return refOf(parameters).index;
  throw new IllegalStateError('These parameters have been destroyed. Make new ones.');
}

/**
 * Returns the handle for a record that another record refers to. If `known` is already a handle for that record, the
 * result is `known`. Otherwise the record is pinned, so that it lasts until it is destroyed.
 */
export function resolveReference<T extends Handle>(ref: Ref, known: unknown): T {
  const same =
    known instanceof Handle && refOf(known).index === ref.index && refOf(known).generation === ref.generation;
  if (same) return known as T;
  pin(ref);
  return objectFor(ref);
}

export interface HandleClass<T extends Handle> {
  readonly name: string;
  readonly base: Class<T>;
  readonly table: RecordTable;
  readonly kinds?: readonly RecordKind[];
  readonly onShare?: (handle: T) => void;
}

/** Sets the class that `createHandle` uses for records of these kinds. */
export function setHandleClass(type: Class<Handle>, kinds: readonly RecordKind[]): void {
  for (const kind of kinds) classesByKind.set(kind, type);
}

/** Registers a handle class with the codec, so that its instances can be sent to other threads. */
export function defineHandle<T extends Handle>({
  name,
  base,
  table,
  kinds = [],
  onShare,
}: HandleClass<T>): void {
  setHandleClass(base, kinds);
  defineKind<T, [index: number, generation: number]>({
    name,
    base,
    live: true,
    pack(handle) {
      const ref = refOf(handle);
      pin(ref);
      onShare?.(handle);
      return [ref.index, ref.generation];
    },
    create: ([index, generation], subclass) =>
      cacheHandle(createHandle({ table, index, generation }, subclass ?? base)),
  });
}
