export { type Fault, type FaultCounts, FAULTS } from './faults.ts';
export { runHand } from './hand.ts';
export { type FaultInjector, type FaultOptions, injectFaults } from './injector.ts';
export { MAX_SEED, randomSeed } from './random.ts';
export { stress, type StressOptions, type StressReport } from './stress.ts';
export { runStriker } from './striker.ts';
export { VIOLATIONS } from './tally.ts';

// Only the tests use these from outside the layer.
export { audit } from './audit.ts';
export { idOf, Ledger } from './ledger.ts';
export { planRound } from './plan.ts';
export { Rig } from './rig.ts';
