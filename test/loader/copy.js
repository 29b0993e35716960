// A private copy of the built package, which a test may edit and damage.
import { readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { Folder } from '../support/package/user-project.js';

/** Prints a message of the runtime from the main thread and from a worker. */
const PROGRAM = `import { isMainThread } from 'node:worker_threads';
  import { RealtimeThread, task } from 'escapement';
  const complain = task(import.meta.url, () => {
    try { new RealtimeThread(() => {}); } catch ({ message }) { return /a \\w+ function/.exec(message)[0]; }
  });
  if (isMainThread) {
    process.umask(0);
    process.beforeFirstThread?.();
    console.log([process.codeCache, complain(), new RealtimeThread(complain).start().join()].join());
  }`;

/** Records what V8 did with the main thread's code cache. */
const SPY = `const vm = require('node:vm');
  vm.Script = class extends vm.Script {
    constructor(text, options) {
      super(text, options);
      process.codeCache ??= !options.cachedData ? 'compiled' : this.cachedDataRejected ? 'rejected' : 'cached';
    }
  };`;

// Each folder adds a listener that deletes it at exit.
process.setMaxListeners(0);

export class Copy extends Folder {
  image = this.at('node_modules/escapement/dist/escapement-runtime.cjs');
  cacheFolder = this.at('node_modules/escapement/dist/.cache');
  cache = `${this.cacheFolder}/${process.version}-${process.platform}-${process.arch}`;

  constructor() {
    super();
    // Either would turn the cache off.
    this.env = { ...this.env, NODE_DISABLE_COMPILE_CACHE: '', NODE_V8_COVERAGE: '' };
    for (const part of [
      'package.json',
      'dist/escapement.js',
      'dist/escapement-load.cjs',
      'dist/escapement-runtime.cjs',
    ])
      this.copy(part, `node_modules/escapement/${part}`);
    this.write('app.mjs', PROGRAM);
    this.write('spy.cjs', SPY);
  }

  /** Runs the program. Resolves with how the runtime was loaded and the two messages, or with how the program failed. */
  async start(...flags) {
    const { code, stdout, stderr } = await this.node('--require=./spy.cjs', ...flags, 'app.mjs');
    return code === 0 && stderr === '' ? stdout.trim() : `exit ${code}: ${stderr}`;
  }

  /** Replaces text in a file, and keeps the file's inode and times. */
  replace(path, from, to) {
    const { atime, mtime } = statSync(path);
    writeFileSync(path, readFileSync(path, 'latin1').replaceAll(from, to), 'latin1');
    utimesSync(path, atime, mtime);
  }
}
