import { runCollector } from '../packages/diagnostics/trace/index.ts';

runCollector();
