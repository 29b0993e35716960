export {
  type Exploration,
  explore,
  type ExploreOptions,
  type Note,
  type Scenario,
  scenario,
  type ScenarioDefinition,
  ScenarioError,
  type ScenarioOutcome,
} from '../testing/explore/index.ts';
export {
  type Fault,
  type FaultCounts,
  type FaultInjector,
  type FaultOptions,
  injectFaults,
} from '../testing/stress/index.ts';
