/**
 * Happenings are signals and other outside occurrences that events can be bound to. Each happening has a record whose
 * members are the bound events. Those records are in turn the members of one directory record, so any thread can look a
 * happening up and bind to it. The thread that listens for a happening fires the bound events.
 */
import { constants } from 'node:os';
import { BroadcastChannel, isMainThread } from 'node:worker_threads';
import {
  checkType,
  IllegalStateError,
  runtimeId,
  show,
  typeError,
  UnknownHappeningException,
} from '../base/index.ts';
import { cas, isAlive, load, selfId, store } from '../memory/index.ts';
import { isClosing } from '../threads/index.ts';
import { prepareToFire } from './firing.ts';
import { destroyedError, handlerSnapshotOf, releaseAll } from './jobs/events.ts';
import { DIRECT } from './jobs/release.ts';
import { keepAliveWhileBusy } from './service/keep-alive.ts';
import { readText, writeText } from './state/chains.ts';
import { GlobalWord } from './state/global-layout.ts';
import { EventWord, RecordKind, RecordWord } from './state/layout.ts';
import { create, disown, drop, isCurrent, type Ref, refTo, retain, tryRetain } from './state/lifetime.ts';
import { addMember, membersOf, removeMember } from './state/members.ts';
import { events, globals } from './state/memory.ts';
import { locked } from './state/record-lock.ts';
import { hasFailed } from './state/service-status.ts';

/** An `EventEmitter` or an `EventTarget`. */
type Source =
  | {
      /** Adds a listener, as an `EventEmitter` does. */
      on(name: never, listener: () => void): unknown;
      /** Removes that listener. */
      off(name: never, listener: () => void): unknown;
    }
  | Pick<EventTarget, 'addEventListener' | 'removeEventListener'>;

/** SIGKILL and SIGSTOP cannot be caught. After any of the other four, Node cannot safely run a listener. */
const UNCATCHABLE = ['SIGKILL', 'SIGSTOP', 'SIGSEGV', 'SIGBUS', 'SIGFPE', 'SIGILL'];
const MAX_NAME_LENGTH = 256;
const CHANNEL = `escapement:signals:${runtimeId}`;

function isSignal(name: string): boolean {
  return Object.hasOwn(constants.signals, name) && !UNCATCHABLE.includes(name);
}

function directory(): number {
  if (load(globals, GlobalWord.HAPPENINGS) === 0) {
    const ref = create(events, RecordKind.HAPPENING);
    retain(events, ref.index);
    if (!cas(globals, GlobalWord.HAPPENINGS, 0, ref.index)) drop(events, ref.index);
    disown(ref);
  }
  return load(globals, GlobalWord.HAPPENINGS);
}

/**
 * Runs `action` under the directory's lock, which guards every happening. `byName` omits a happening whose listener
 * thread has died.
 */
function withHappenings<T>(action: (byName: Map<string, number>, root: number) => T): T {
  const root = directory();
  return locked(events, root, () => {
    const live = membersOf(root).filter((index) => {
      const listenerThread = events.get(index, EventWord.THREAD);
      return listenerThread === 0 || isAlive(listenerThread);
    });
    return action(new Map(live.map((index) => [readText(events.get(index, EventWord.NAME)), index])), root);
  });
}

/** Adds a happening to the directory, or finds it there, and returns its index. `listenerThread` is 0 for a signal. */
function addHappening(name: string, listenerThread: number, mustBeNew: boolean): number {
  const ref = create(events, RecordKind.HAPPENING);
  try {
    events.store(ref.index, EventWord.NAME, writeText(name));
    events.store(ref.index, EventWord.THREAD, listenerThread);
    return withHappenings((byName, root) => {
      if (mustBeNew && byName.has(name)) {
        throw new IllegalStateError(`There is a happening named ${show(name)} already. Choose another name.`);
      }
      if (byName.has(name)) return byName.get(name)!;
      addMember(root, ref.index);
      retain(events, ref.index);
      return ref.index;
    });
  } finally {
    disown(ref);
  }
}

/** There is no caller to throw to if a handler refuses the fire, so the policy `'except'` acts as `'ignore'`. */
function fireBoundEvents(happening: number): void {
  const bound = locked(events, directory(), () => membersOf(happening).map((index) => refTo(events, index)));
  for (const event of bound) {
    try {
      const { handlers } = handlerSnapshotOf(event, undefined);
      if (!hasFailed() && !isClosing()) prepareToFire(handlers);
      releaseAll(handlers, DIRECT);
    } catch (error) {
      if (isCurrent(event)) throw error;
    }
  }
  keepAliveWhileBusy();
}

/**
 * Registers `name` as a happening that occurs whenever `source` emits `eventName`. Any thread can then pass the name to
 * `bindTo`. The listener runs on this thread's event loop. Returns a function that removes the happening.
 */
export function registerHappening(name: string, source: Source, eventName: string | symbol): () => void {
  const { length } = checkType(name, 'string', "A happening's name");
  if (length === 0 || length > MAX_NAME_LENGTH || Object.hasOwn(constants.signals, name)) {
    throw typeError(
      `A happening's name must have 1 to ${MAX_NAME_LENGTH} characters and not be a signal's: ${show(name)}.`,
    );
  }
  const has = (method: string): boolean => typeof Reflect.get(Object(source), method) === 'function';
  const methods = [
    ['on', 'off'],
    ['addEventListener', 'removeEventListener'],
  ].find((pair) => pair.every(has));
  if (methods === undefined)
    throw typeError(`A happening needs an EventEmitter or an EventTarget, not ${show(source)}.`);
  if (typeof eventName !== 'symbol') checkType(eventName, 'string', 'eventName');

  let index = addHappening(name, selfId(), true);
  const listener = (): unknown => index !== 0 && fireBoundEvents(index);
  const call = (method: string): unknown =>
    Reflect.apply(Reflect.get(source, method), source, [eventName, listener]);
  const remove = (): void => {
    if (index === 0) return;
    const happening = index;
    index = 0;
    withHappenings((_, root) => removeMember(root, happening));
    drop(events, happening);
    call(methods[1]);
  };
  try {
    call(methods[0]);
  } catch (error) {
    remove();
    throw error;
  }
  return remove;
}

function unknownHappeningError(name: string): UnknownHappeningException {
  return new UnknownHappeningException(
    `There is no happening named ${show(name)}. Use a signal that can be caught, such as 'SIGUSR2', or add the name ` +
      'with registerHappening().',
  );
}

export function bind(event: Ref, name: string): void {
  if (isSignal(checkType(name, 'string', 'A happening'))) {
    if (load(globals, GlobalWord.MAIN_PRESENT) === 0) {
      throw new UnknownHappeningException(
        "Only the main thread receives signals. Import 'escapement' there, before it starts workers.",
      );
    }
    addHappening(name, 0, false);
  }
  if (!tryRetain(event)) throw destroyedError('event or timer');
  let added = false;
  try {
    events.store(event.index, EventWord.BOUND, 1);
    added = withHappenings((byName) => {
      if (!byName.has(name)) throw unknownHappeningError(name);
      return (
        events.load(event.index, RecordWord.DESTROYED) === 0 && addMember(byName.get(name)!, event.index)
      );
    });
  } finally {
    if (!added) drop(events, event.index);
  }
  if (isSignal(name)) updateSignals();
}

export function unbind(event: Ref, name: string): void {
  checkType(name, 'string', 'A happening');
  withHappenings((byName) => {
    if (!isCurrent(event)) throw destroyedError('event or timer');
    if (!byName.has(name) && !isSignal(name)) throw unknownHappeningError(name);
    if (!byName.has(name) || !removeMember(byName.get(name)!, event.index)) {
      throw new UnknownHappeningException(`This event is not bound to ${show(name)}.`);
    }
  });
  drop(events, event.index);
  if (isSignal(name)) updateSignals();
}

export function unbindAll(event: number): void {
  const unboundFrom = withHappenings((_, root) =>
    membersOf(root).filter((happening) => removeMember(happening, event)),
  );
  unboundFrom.forEach(() => drop(events, event));
  updateSignals();
}

const signalListeners = new Map<string, () => void>();

/**
 * Adds and removes the main thread's signal listeners; another thread asks the main thread to do so. A signal has a
 * listener only while an event is bound to it, so that at other times the signal has its default effect.
 */
function updateSignals(): void {
  if (!isMainThread) {
    const channel = new BroadcastChannel(CHANNEL);
    channel.postMessage(null);
    return channel.close();
  }
  const wanted = new Map(
    withHappenings((byName) =>
      [...byName].filter(([name, index]) => isSignal(name) && membersOf(index).length > 0),
    ),
  );
  for (const [name, listener] of signalListeners) {
    if (!wanted.has(name) && signalListeners.delete(name)) process.off(name, listener);
  }
  for (const [name, index] of wanted) {
    if (signalListeners.has(name)) continue;
    signalListeners.set(name, () => fireBoundEvents(index));
    process.on(name, signalListeners.get(name)!);
  }
}

if (isMainThread) {
  const inbox = new BroadcastChannel(CHANNEL);
  inbox.onmessage = updateSignals;
  inbox.unref();
  store(globals, GlobalWord.MAIN_PRESENT, 1);
}
