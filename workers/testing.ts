// The testing image: the explorer and the stress tests. See packages/loader/testing-image.ts.
import '../packages/testing/explore/interpose.ts'; // First, since the first import of one of the runtime's layers loads the runtime.

export * as testing from '../packages/escapement/testing.ts';
export * as stress from '../packages/testing/stress/index.ts';

// What threads run, through `callTestingExport`.
export { runExplorer } from '../packages/testing/explore/index.ts';
export { runHand, runStriker } from '../packages/testing/stress/index.ts';
