import { runCrowd } from './contention.js';

console.log(String(await runCrowd(JSON.parse(process.argv[2]))));
