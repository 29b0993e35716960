export { type Fault, type FaultCounts, FAULTS } from './faults.ts';
export { runStressWorker } from './worker.ts';
export { type FaultInjector, type FaultOptions, injectFaults } from './injector.ts';
export { enterPoolRound } from './pool-calls.ts';
export { MAX_SEED, randomSeed } from './random.ts';
export { stress, type StressOptions, type StressReport } from './stress.ts';
export { runInjectorThread } from './injector-thread.ts';
export { VIOLATIONS } from './tally.ts';

// Only the tests use these from outside the layer.
export { audit } from './audit.ts';
export { idOf, History } from './history.ts';
export { planRound } from './plan.ts';
export { auditPool } from './pool-audit.ts';
export { CallField, Ending, PoolHistory } from './pool-history.ts';
export { planPoolRound } from './pool-plan.ts';
export { Harness } from './harness.ts';
