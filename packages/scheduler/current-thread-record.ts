import { threadId } from 'node:worker_threads';
import { ownInfo, plainIdentity, self, setThreadIdentity } from '../memory/index.ts';
import { startedRecord, ThreadRecord } from '../threads/index.ts';
import { createPlainThread } from './jobs/schedulable-record.ts';

let plainRecord: ThreadRecord | undefined;

/** Returns the calling thread's record. A thread that Escapement did not start gets a record on first use. */
export function currentRecord(): ThreadRecord {
  const known = startedRecord ?? plainRecord;
  if (known !== undefined) return known;
  plainRecord = ThreadRecord.forPlainThread(plainIdentity(threadId).name, self.status, createPlainThread());
  setThreadIdentity(ownInfo.identity.kind, ownInfo.identity.name, plainRecord.watchers.key);
  return plainRecord;
}
