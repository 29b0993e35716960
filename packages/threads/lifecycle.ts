/** What this layer announces to the later ones. Listeners run synchronously, on the thread where the event happens. */
import { EventEmitter } from 'node:events';

interface LifecycleEvents {
  /** The supervisor has been asked to start a thread; has begun to; or the thread has ended, on whichever thread notices. */
  threadRequested: [schedulable: number];
  threadStarting: [schedulable: number];
  threadEnded: [schedulable: number];
  /** No thread of this thread's supervisor keeps the process alive, so it is about to exit unless something else does. */
  idle: [];
  /** `shutdown()` has been called, whether or not there is a supervisor. */
  shutdown: [];
  /** `shutdown()` is about to stop this thread's supervisor; and has done so. */
  supervisorStopping: [];
  supervisorStopped: [];
  /** This thread's supervisor has exited, for any reason. */
  supervisorExited: [];
}

export const lifecycle = new EventEmitter<LifecycleEvents>().setMaxListeners(0);
