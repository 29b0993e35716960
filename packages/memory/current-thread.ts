/** The object for the calling thread. Its class is defined in a later layer. */

// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- That layer adds `thread`, with its type.
export interface LaterTypes {}

export type NamedThread = LaterTypes extends { thread: infer T } ? T : never;

export let currentThread: () => NamedThread;

export function setCurrentThreadSource(source: () => NamedThread): void {
  currentThread = source;
}
