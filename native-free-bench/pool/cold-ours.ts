// Our program for the first result.
import { Pool, task } from 'escapement';

const addHalf = task.from<(n: number) => number>(new URL('../peers/pool-task.js', import.meta.url));
const pool = new Pool({ workers: 2 });
const result = await pool.run(addHalf, [Number(process.argv[2])]);
console.log(JSON.stringify({ result, ...process.cpuUsage() }));
await pool.close();
