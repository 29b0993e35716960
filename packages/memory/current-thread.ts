/**
 * Gives the sync and buffer layers the calling thread's `RealtimeThread`, which their public APIs expose.
 *
 * The scheduler layer defines `RealtimeThread`, and calls `setCurrentThreadSource` as that class loads. The sync and
 * buffer layers cannot import the class, because the scheduler is a later layer that imports them.
 */

/** The scheduler layer adds `thread: RealtimeThread` to this interface, by declaration merging. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- The scheduler layer adds the member.
export interface LaterTypes {}

export type NamedThread = LaterTypes extends { thread: infer T } ? T : never;

export let currentThread: () => NamedThread;

export function setCurrentThreadSource(source: () => NamedThread): void {
  currentThread = source;
}
