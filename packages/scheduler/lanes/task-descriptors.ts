/**
 * How a handler's task and arguments reach the lanes. This is the side of the thread that creates the handler.
 *
 * The plain data in the arguments is encoded as bytes in shared memory. Shared memory and runtime objects cannot be
 * encoded, so they go with the task's address in a *task descriptor*, which is sent by message. Handlers with the same
 * task and the same shared objects share one descriptor, so a lane stores nothing for a handler until it has run that
 * handler.
 */
import { types } from 'node:util';
import { IllegalStateError, messageOf, typeError } from '../../base/index.ts';
import {
  ancestryOf,
  Copier,
  defaultCodec,
  encode,
  Frame,
  share,
  takeFrame,
  type Token,
} from '../../codec/index.ts';
import { isAlive, selfId } from '../../memory/index.ts';
import { addressOf } from '../../modules/index.ts';
import { startService } from '../../threads/index.ts';
import { readArgs, readChain, writeArgs } from '../state/chains.ts';
import { ensureStarted, hasAskedForService } from '../state/ensure-started.ts';
import { DescriptorWord, RecordKind, RecordWord, type SchedulableIndex, SchedWord } from '../state/layout.ts';
import { create, disown, retain, tryRetain } from '../state/lifetime.ts';
import { resources, schedulables } from '../state/memory.ts';
import { descriptorsByKey, ownDescriptors } from '../state/own-descriptors.ts';

/** Arguments that encode to more bytes than this are not split: they go whole in a descriptor of their own. */
const MAX_ENCODED_BYTES = 16384;

const identities = new WeakMap<object, number>();
let lastIdentity = 0;

function identityOf(object: object): number {
  if (!identities.has(object)) identities.set(object, ++lastIdentity);
  return identities.get(object)!;
}

function isSharedMemory(object: object): boolean {
  return types.isSharedArrayBuffer(ArrayBuffer.isView(object) ? object.buffer : object);
}

/**
 * Splits the arguments into shared objects, and encoded data with a placeholder for each. Null if they cannot be split.
 */
function split(args: readonly unknown[]): { shared: object[]; frame: Frame } | null {
  const [shared, placeholders]: object[][] = [[], []];
  let whole = false;
  const data = new Copier((object, copier) => {
    const memory = isSharedMemory(object);
    const ancestry = memory ? null : ancestryOf(object);
    if (!memory && ancestry === null) return undefined;
    // An instance of a user's class needs its class loaded, and an object's own contents may change or be shared. Such
    // arguments are sent whole.
    whole ||=
      ancestry !== null &&
      (ancestry.address !== undefined || !ancestry.kind.live || Object.keys(object).length > 0);
    shared.push(object);
    placeholders.push({});
    return copier.remember(object, placeholders.at(-1));
  }).copy(args);
  if (whole) return null;
  const frame = takeFrame();
  try {
    encode(defaultCodec, [data, placeholders], frame, MAX_ENCODED_BYTES, "a handler's arguments");
    return { shared, frame };
  } catch {
    return null;
  }
}

/** Rebuilds a handler's arguments from its encoded data and its descriptor's shared objects. */
export function unpackArgs(schedulable: SchedulableIndex, shared: readonly unknown[]): unknown[] {
  const bytes = readArgs(schedulable);
  if (bytes === null) return [...shared];
  const [data, placeholders] = decode(bytes) as [unknown[], object[]];
  const replacements = new Map(placeholders.map((placeholder, i) => [placeholder, shared[i] as object]));
  const swap = (object: object): object | undefined => replacements.get(object);
  return new Copier(swap).copy(data) as unknown[];
}

/** The first byte is the frame's format. */
export function bytesOf(frame: Frame): Uint8Array {
  return Buffer.concat([Buffer.of(frame.format), frame.payload().subarray(0, frame.size)]);
}

function decode(bytes: Uint8Array): unknown {
  const frame = new Frame(0);
  frame.receive(bytes[0], bytes.length - 1).set(bytes.subarray(1));
  return defaultCodec.read(frame);
}

/** Clones the values now, so that a value that cannot be sent causes an error in the user's call. */
function snapshot(values: readonly unknown[]): Token<unknown[]> {
  const token = share([...values]);
  try {
    return structuredClone(token);
  } catch (cause) {
    const message =
      `The arguments cannot be sent to a lane: ${messageOf(cause)} Send data and runtime objects, and let the task ` +
      'import the code that it needs.';
    throw Object.assign(typeError(message, 'ERR_NOT_CARRIABLE'), { cause });
  }
}

function descriptorFor(task: object, bound: boolean, values: readonly unknown[], whole: boolean): number {
  const key = whole ? null : [bound, ...[task, ...(values as object[])].map(identityOf)].join();
  const known = key === null ? undefined : descriptorsByKey.get(key);
  if (known !== undefined && tryRetain(known.ref)) return known.ref.index;
  const [address, token] = [addressOf(task, 'A handler'), snapshot(values)];
  const ref = create(resources, RecordKind.DESCRIPTOR);
  const { index, generation } = ref;
  resources.store(index, DescriptorWord.ASYNC, Number(types.isAsyncFunction(task)));
  resources.store(index, DescriptorWord.CREATOR, selfId());
  retain(resources, index);
  disown(ref);
  const descriptor = ownDescriptors.set(ref, {
    ref,
    key,
    published: false,
    message: { index, generation, task: address, bound, token },
  });
  if (key !== null) descriptorsByKey.set(key, descriptor);
  return index;
}

/** Gives a new handler its descriptor and its encoded arguments. */
export function packHandler(
  schedulable: SchedulableIndex,
  task: object,
  bound: boolean,
  args: readonly unknown[],
): void {
  const parts = args.length === 0 ? null : split(args);
  const descriptor =
    parts === null
      ? descriptorFor(task, bound, args, args.length > 0)
      : descriptorFor(task, bound, parts.shared, false);
  schedulables.store(schedulable, SchedWord.DESCRIPTOR, descriptor);
  if (parts === null) return;
  writeArgs(schedulable, bytesOf(parts.frame));
  parts.frame.release();
}

/** Sends a descriptor to the service, for the lanes, if this thread created it and has not sent it yet. */
export function publishDescriptor(index: number): void {
  const descriptor = ownDescriptors.get(index, resources.load(index, RecordWord.GENERATION));
  if (descriptor === undefined || descriptor.published) return ensureStarted();
  descriptor.published = true;
  try {
    if (hasAskedForService()) startService([descriptor.message]);
    else ensureStarted();
  } catch (error) {
    descriptor.published = false;
    throw error;
  }
}

/**
 * Why a descriptor cannot be loaded; undefined if no error is recorded. The caller keeps alive a handler that uses it.
 */
export function descriptorError(descriptor: number): unknown {
  const chain = resources.load(descriptor, DescriptorWord.ERROR);
  return chain === 0 ? undefined : decode(readChain(chain));
}

/** Returns an error if the descriptor is lost: no live service has it, and none is about to get it. */
export function descriptorLoss(descriptor: number): Error | undefined {
  if (
    isAlive(
      resources.load(descriptor, DescriptorWord.STORED_BY) ||
        resources.load(descriptor, DescriptorWord.CREATOR),
    )
  )
    return undefined;
  return new IllegalStateError(
    "This handler's task was lost when the thread that made it ended or called shutdown(). Make handlers that must last " +
      'on the main thread, and after a shutdown call ready() there before other threads fire them.',
  );
}
