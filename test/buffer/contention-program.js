import { runContention } from './contention.js';

console.log(String(await runContention(JSON.parse(process.argv[2]))));
