import { runCrowd } from '../../support/crowd.js';

console.log(String(await runCrowd(JSON.parse(process.argv[2]))));
