export { analyze } from './analyze.ts';
export type { ExactTask } from './model.ts';
export { solve } from './solve.ts';
export type { Analysis, AnalysisOptions, AnalysisTask, TaskAnalysis } from './types.ts';
