// tinypool's program for the first result. It starts only the worker that the call needs.
import { Tinypool } from 'tinypool';

const filename = new URL('../peers/pool-task.js', import.meta.url).href;
const pool = new Tinypool({ filename, minThreads: 1, maxThreads: 2 });
console.log(JSON.stringify({ result: await pool.run(Number(process.argv[2])), ...process.cpuUsage() }));
await pool.destroy();
