// piscina's program for the first result. It starts only the worker that the call needs.
import { Piscina } from 'piscina';

const filename = new URL('../peers/pool-task.js', import.meta.url).href;
const pool = new Piscina({ filename, minThreads: 1, maxThreads: 2, recordTiming: false });
console.log(JSON.stringify({ result: await pool.run(Number(process.argv[2])), ...process.cpuUsage() }));
await pool.destroy();
