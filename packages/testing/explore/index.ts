export { type Exploration, explore, type ExploreOptions, ScenarioError } from './explore.ts';
export { runExplorer } from './main.ts';
export {
  type Note,
  type Scenario,
  scenario,
  type ScenarioDefinition,
  type ScenarioOutcome,
} from './scenario.ts';
