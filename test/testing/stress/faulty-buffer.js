import { RealtimeThread, RTEventBuffer, shareable } from 'escapement';

/** A buffer that misbehaves once on each thread, at that thread's tenth post or fetch. */
export class FaultyBuffer extends RTEventBuffer {
  constructor(flaw, options) {
    super(4, options);
    Object.assign(this, { flaw, posts: 0, fetches: 0 });
  }

  doPost(item) {
    if (++this.posts !== 10) {
      super.doPost(item);
      if (this.flaw === 'swap' && this.posts === 11) super.doPost(this.held);
    } else if (this.flaw === 'swap') this.held = item;
    else if (this.flaw === 'repeat') this.postMany([item, item]);
    else if (this.flaw === 'tear') super.doPost({ ...item, last: item.last >>> 1 });
    else if (this.flaw !== 'drop') super.doPost(item);
  }

  doFetch() {
    if (++this.fetches === 10 && this.flaw === 'hang') RealtimeThread.sleep(Infinity);
    if (this.fetches === 10 && this.flaw === 'throw') throw new Error('Out of order');
    return super.doFetch();
  }
}
shareable(import.meta.url, FaultyBuffer);
