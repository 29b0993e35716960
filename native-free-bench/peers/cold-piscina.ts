// piscina's program for the cold start.
import { Piscina } from 'piscina';

const filename = new URL('./pool-task.js', import.meta.url).href;
const pool = new Piscina({ filename, minThreads: 1, maxThreads: 1, recordTiming: false });
console.log(JSON.stringify({ result: await pool.run(Number(process.argv[2])), ...process.cpuUsage() }));
await pool.destroy();
