export { serveLocally } from './desk.ts';
export { packHandler, publishKit } from './kits.ts';
export { serveLane } from './piscina.ts';
export { readiness } from './readiness.ts';
export { openService } from './service.ts';
export { runScheduler, SchedulerWorker } from './scheduler-worker.ts';
export { installEngagement } from './engage.ts';
