export { RealtimeThread, recordOf, type ThreadOptions, type ThreadState } from './realtime-thread.ts';
