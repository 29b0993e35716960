import { report } from './report.ts';

void report().then(console.log);
