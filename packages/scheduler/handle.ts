/**
 * A JavaScript object for a record in shared memory. All that a subclass knows is in the record, or in the memo here, so
 * one can be made on any thread without running its constructor. Such a subclass has no `#private` members.
 */
import { IllegalStateError } from '../base/index.ts';
import { type Class, defineKind } from '../codec/index.ts';
import type { RecordTable } from '../memory/index.ts';
import { type RecordKind, RecordWord } from './state/layout.ts';
import { disown, isCurrent, pin, type Ref } from './state/lifetime.ts';
import { resources, schedulables } from './state/memory.ts';
import { RecordCache } from './state/record-cache.ts';

/** Objects that this thread has given to a handle, by the word that refers to each, and whatever else it caches. */
type Memo = Record<string | number, unknown>;

const owners = new FinalizationRegistry<Ref>(disown);

/** The record lasts at least as long as `object`. */
export function own(object: object, ref: Ref): void {
  owners.register(object, ref, ref);
}

/** For a record that has been destroyed. */
export function forget(ref: Ref): void {
  owners.unregister(ref);
}

/** @internal */
export let refOf: <Index extends number>(handle: Handle<Index>) => Ref<Index>;
/** @internal */
export let memoOf: (handle: Handle) => Memo;

export class Handle<Index extends number = number> {
  readonly #ref: Ref<Index>;
  #memo: Memo | undefined;

  /** @internal */
  constructor(ref: Ref<Index>, owned: boolean) {
    this.#ref = ref;
    if (owned) own(this, ref);
  }

  static {
    refOf = (handle) => handle.#ref;
    memoOf = (handle) => (handle.#memo ??= {});
  }
}

const classes = new Map<RecordKind, Class<Handle>>();

/** An object that does not keep its record. The class is `type`, or else that of the record's kind. */
function revive<T extends Handle>(ref: Ref, type?: Class<T>): T {
  return Reflect.construct(
    Handle,
    [ref, false],
    type ?? classes.get(ref.table.load(ref.index, RecordWord.KIND))!,
  );
}

const objects = new Map(
  [schedulables, resources].map((table) => [table, new RecordCache<WeakRef<Handle>>(table)]),
);

function remembered({ table, index, generation }: Ref): Handle | undefined {
  return objects.get(table)?.get(index, generation)?.deref();
}

/** Has getters give back this very object, with its class and fields, for as long as this thread keeps it. */
export function remember<T extends Handle>(handle: T): T {
  const ref = refOf(handle);
  if (remembered(ref) === undefined) objects.get(ref.table)?.set(ref, new WeakRef(handle));
  return handle;
}

export function objectFor<T extends Handle>(ref: Ref): T {
  return (remembered(ref) as T | undefined) ?? revive(ref);
}

/** The record of parameters, unless they have been destroyed. */
export function indexOf(parameters: Handle): number {
  if (isCurrent(refOf(parameters))) return refOf(parameters).index;
  throw new IllegalStateError('These parameters have been destroyed. Make new ones.');
}

/** The object for a record that another refers to: `known`, if it is that, or else a new one that keeps it for good. */
export function resolveLink<T extends Handle>(ref: Ref, known: unknown): T {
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

/** Names the class that `revive` uses for these kinds. */
export function reviveAs(type: Class<Handle>, kinds: readonly RecordKind[]): void {
  for (const kind of kinds) classes.set(kind, type);
}

/** Lets instances cross threads. */
export function defineHandle<T extends Handle>({
  name,
  base,
  table,
  kinds = [],
  onShare,
}: HandleClass<T>): void {
  reviveAs(base, kinds);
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
      remember(revive({ table, index, generation }, subclass ?? base)),
  });
}
