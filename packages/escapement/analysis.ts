export {
  type Analysis,
  type AnalysisOptions,
  type AnalysisTask,
  analyze,
  type TaskAnalysis,
} from '../analysis/index.ts';
