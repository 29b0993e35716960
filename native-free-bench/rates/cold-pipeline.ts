// Our program for the cold start.
import { pipeline, task } from 'escapement';

const addHalf = task.from<(n: number) => number>(new URL('../peers/pool-task.js', import.meta.url));
for await (const result of pipeline([Number(process.argv[2])]).map(addHalf, { workers: 1 }))
  console.log(JSON.stringify({ result, ...process.cpuUsage() }));
