/**
 * The events that this layer emits for later layers. Listeners run synchronously, on the thread where the event
 * happens.
 *
 * The scheduler adds listeners to track its threads' phases, to keep the process alive and to stop timers at a
 * shutdown. A remote pipeline stage listens for `shutdown`, and a pool's manager for `stoppingThreads` and `hostExiting`.
 * This layer cannot import those functions, because
 * those layers come after it and import it.
 */
import { EventEmitter } from 'node:events';

interface LifecycleEvents {
  /** This thread has asked the supervisor to start a thread. */
  threadRequested: [schedulable: number];
  /** The supervisor has begun to start a thread. Emitted on the supervisor. */
  threadStarting: [schedulable: number];
  /** A thread has ended. Emitted on the thread that ends its record. */
  threadEnded: [schedulable: number];
  /** None of the supervisor's threads keeps the process alive, so the host will exit unless something else keeps it alive. */
  idle: [];
  /** `shutdown()` has been called, whether or not there is a supervisor. */
  shutdown: [];
  /** `shutdown()` is about to stop this thread's supervisor. */
  supervisorStopping: [];
  /** The supervisor is about to stop all its threads, for a shutdown or because its host is exiting. Emitted on the supervisor. */
  stoppingThreads: [];
  /** The host has run out of work, and will exit when the promises given to `waitUntil` have settled. Emitted on the supervisor. */
  hostExiting: [waitUntil: (ended: Promise<void>) => void];
  /** `shutdown()` has stopped this thread's supervisor. */
  supervisorStopped: [];
  /** This thread's supervisor has exited, for any reason. */
  supervisorExited: [];
}

export const lifecycle = new EventEmitter<LifecycleEvents>().setMaxListeners(0);
