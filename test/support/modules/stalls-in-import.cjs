// While the first word is 0, it sets that and never finishes loading on another thread.
const { getEnvironmentData, isMainThread } = require('node:worker_threads');

if (!isMainThread && Atomics.exchange(getEnvironmentData('stalled'), 0, 1) === 0) for (;;);
exports.answer = 42;
