import { Clock, Lock, type RTEvent, RTEventBuffer, shareable } from 'escapement';

const [COUNT, TOTAL, WORST] = [0, 1, 2];

/** A buffer that knows how long its events have taken to be fetched. Every thread sees the same figures. */
export class DelayBuffer<T> extends RTEventBuffer<RTEvent<T>> {
  /** Other threads get a copy of each own field, so this field is in shared memory. The buffer's lock guards it. */
  private readonly figures = new Float64Array(new SharedArrayBuffer(3 * 8));

  constructor(maxSize: number) {
    super(maxSize, new Lock());
  }

  /** `super.doFetch()` releases the lock while it waits for an event. */
  override doFetch(): RTEvent<T> {
    return this.lock!.run(() => {
      const event = super.doFetch();
      const delayMs = Clock.getRealtimeClock().getTime().toMillis() - event.getMillis();
      this.figures[COUNT]++;
      this.figures[TOTAL] += delayMs;
      this.figures[WORST] = Math.max(this.figures[WORST], delayMs);
      return event;
    });
  }

  getDelays(): { count: number; meanMs: number; worstMs: number } {
    const [count, total, worstMs] = this.lock!.run(() => [...this.figures]);
    return { count, meanMs: total / (count || 1), worstMs };
  }
}

shareable(import.meta.url, DelayBuffer);
