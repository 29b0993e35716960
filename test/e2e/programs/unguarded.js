import { pipeline, RealtimeThread, task } from 'escapement';

const work = task(import.meta.url, () => 1);

if (process.argv[2] === 'pipeline') await pipeline([1]).map(work).toArray();
else new RealtimeThread(work).start().join();
