import {
  after,
  type AsyncOptions,
  block,
  checkAsyncOptions,
  checkInterrupt,
  PENDING,
  timedOut,
} from '../core/index.ts';

export function sleep(timeMs: number): void {
  checkInterrupt();
  block({ attempt: () => PENDING, sets: [], inTurn: false }, timeMs);
}

export function sleepAsync(timeMs: number, options: AsyncOptions | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    const { timeoutMs, signal } = checkAsyncOptions(options, 'sleepAsync()');
    const onAbort = (): void => {
      cancel();
      reject(signal?.reason);
    };
    const cancel = after(Math.min(timeMs, timeoutMs), () => {
      signal?.removeEventListener('abort', onAbort);
      if (timeMs <= Math.max(timeoutMs, 0)) resolve();
      else reject(timedOut('sleepAsync()', timeoutMs));
    });
    signal?.addEventListener('abort', onAbort, { once: true });
  });
}
