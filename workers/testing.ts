// The testing image: the explorer and the stress tests. See packages/loader/testing-image.ts.
// This import must be first, since the first import of one of the runtime's layers loads the runtime.
import '../packages/testing/explore/interpose.ts';

export * as testing from '../packages/escapement/testing.ts';
export * as stress from '../packages/testing/stress/index.ts';

// The functions that threads run through `callTestingExport`.
export { runExplorer } from '../packages/testing/explore/index.ts';
export { enterPoolRound, runStressWorker, runInjectorThread } from '../packages/testing/stress/index.ts';
