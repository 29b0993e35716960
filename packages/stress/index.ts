export { audit } from './audit.ts';
export { type Fault, type FaultCounts, FAULTS } from './faults.ts';
export { type FaultInjector, type FaultOptions, injectFaults } from './injector.ts';
export { idOf, Ledger } from './ledger.ts';
export { describePlan, planRound } from './plan.ts';
export { MAX_SEED, randomSeed } from './random.ts';
export { Rig } from './rig.ts';
export { stress, type StressOptions, type StressReport } from './stress.ts';
export { VIOLATIONS } from './tally.ts';
