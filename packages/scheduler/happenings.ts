/**
 * Things outside the runtime that events can be bound to. Each has a record whose members are those events, and the
 * records are the members of a directory, so any thread can bind. The thread that hears a happening fires them.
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
import { prepareToFire } from './attachment.ts';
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

/** After the last four, Node cannot safely run a listener. */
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

/** The directory's lock guards every happening. One whose thread has died is as if it were not there. */
function withHappenings<T>(action: (byName: Map<string, number>, root: number) => T): T {
  const root = directory();
  return locked(events, root, () => {
    const live = membersOf(root).filter((index) => {
      const listener = events.get(index, EventWord.THREAD);
      return listener === 0 || isAlive(listener);
    });
    return action(new Map(live.map((index) => [readText(events.get(index, EventWord.NAME)), index])), root);
  });
}

/** `listener` is 0 for a signal. Returns its index. */
function enter(name: string, listener: number, mustBeNew: boolean): number {
  const ref = create(events, RecordKind.HAPPENING);
  try {
    events.store(ref.index, EventWord.NAME, writeText(name));
    events.store(ref.index, EventWord.THREAD, listener);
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

/** A refusal has nobody to be thrown to, so the policy `'except'` acts as `'ignore'`. */
function occur(happening: number): void {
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
 * Makes `name` a happening that occurs whenever `source` emits `eventName`, for `bindTo` on any thread. It is heard on this
 * thread's event loop. Returns a function that removes it.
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

  let index = enter(name, selfId(), true);
  const listener = (): unknown => index !== 0 && occur(index);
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

function unknown(name: string): UnknownHappeningException {
  return new UnknownHappeningException(
    `There is no happening named ${show(name)}. Use a signal that can be caught, such as 'SIGUSR2', or add the name ` +
      'with registerHappening().',
  );
}

export function bind(event: Ref, name: string): void {
  if (isSignal(checkType(name, 'string', 'A happening'))) {
    if (load(globals, GlobalWord.MAIN_PRESENT) === 0) {
      throw new UnknownHappeningException(
        "Only the main thread hears signals. Import 'escapement' there, before it starts workers.",
      );
    }
    enter(name, 0, false);
  }
  if (!tryRetain(event)) throw destroyedError('event or timer');
  let added = false;
  try {
    events.store(event.index, EventWord.BOUND, 1);
    added = withHappenings((byName) => {
      if (!byName.has(name)) throw unknown(name);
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
    if (!byName.has(name) && !isSignal(name)) throw unknown(name);
    if (!byName.has(name) || !removeMember(byName.get(name)!, event.index)) {
      throw new UnknownHappeningException(`This event is not bound to ${show(name)}.`);
    }
  });
  drop(events, event.index);
  if (isSignal(name)) updateSignals();
}

export function unbindAll(event: number): void {
  const left = withHappenings((_, root) =>
    membersOf(root).filter((happening) => removeMember(happening, event)),
  );
  left.forEach(() => drop(events, event));
  updateSignals();
}

const signalListeners = new Map<string, () => void>();

/** A signal has a listener only while an event is bound to it, so that at other times it does what it usually does. */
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
    signalListeners.set(name, () => occur(index));
    process.on(name, signalListeners.get(name)!);
  }
}

if (isMainThread) {
  const inbox = new BroadcastChannel(CHANNEL);
  inbox.onmessage = updateSignals;
  inbox.unref();
  store(globals, GlobalWord.MAIN_PRESENT, 1);
}
