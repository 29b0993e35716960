// AVA's timeout is the watchdog: its own process names the stuck test and ends this one, even if it is blocked.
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
