import { runCollector } from '../packages/recorder/index.ts';

runCollector();
