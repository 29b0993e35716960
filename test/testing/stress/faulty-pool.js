import { Pool, shareable, ThreadDiedError } from 'escapement';

/** A pool that misbehaves once on each thread, at that thread's second call of `run()`. */
export class FaultyPool extends Pool {
  constructor(flaw, options) {
    super(options);
    Object.assign(this, { flaw, calls: 0 });
  }

  async run(task, args, options) {
    const run = () => super.run(task, args, options);
    if (++this.calls !== 2 || this.flaw === 'none') return (this.last = await run());
    switch (this.flaw) {
      case 'repeat':
        return run().then(() => run());
      case 'late result':
        return run().then(() => this.last);
      case 'skip':
        return { id: args[0].id, bytes: null };
      case 'death':
        return run().then(() => Promise.reject(new ThreadDiedError('For no reason.')));
      default:
        return new Promise(() => {});
    }
  }
}
shareable(import.meta.url, FaultyPool);
