// Compiled against the built declarations, and never run.
import { Pool, RealtimeThread, RelativeTime } from 'escapement';
import { type FaultCounts, injectFaults } from 'escapement/testing';

const injector = injectFaults([RealtimeThread.currentThread()], {
  faults: ['timeout'],
  interval: new RelativeTime(5),
});
injector.add(new Pool());
injectFaults([new Pool(), RealtimeThread.currentThread()]);
export const counts: Promise<FaultCounts> = injector.stop();

// @ts-expect-error There is no such fault.
injectFaults([], { faults: ['crash'] });
