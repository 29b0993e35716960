// The harness of most tests. AVA's timeout is the watchdog: AVA's main process names a stuck test and ends the test's
// process, even if that process is blocked.
import ava from 'ava';
import { RealtimeThread, shutdown } from 'escapement';

// Files run three at a time, and the tests of a file one by one.
const test = ava.serial;

test.afterEach.always(() => {
  RealtimeThread.interrupted();
  return shutdown({ timeout: 0 });
});

export { test };
export * from './helpers.js';
