// The package must keep the public API of every release that is recorded in api/.
import {
  cpSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { slow } from '../support/helpers.js';
import { readApi } from './api.js';
import { findBreaks } from './compare.js';
import { root } from './compiler.js';

const RECORDS = new URL('api/', import.meta.url);
const recordOf = (file) => JSON.parse(readFileSync(new URL(file, RECORDS), 'utf8'));
const current = await readApi(root);

for (const file of readdirSync(RECORDS)) {
  test.serial(`nothing that ${file} records has gone or narrowed`, (t) => {
    t.deepEqual(findBreaks(recordOf(file), current, root), []);
  });
}

/** Makes each edit, a pattern and its replacement, throughout a copy of the build, and compares the copy with the build. */
async function breaksAfter(t, { declarations, code }) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'escapement-api-')));
  t.teardown(() => rmSync(folder, { recursive: true }));
  const filter = (path) => !path.endsWith('.cache');
  for (const name of ['package.json', 'dist'])
    cpSync(join(root, name), join(folder, name), { recursive: true, filter });
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));

  const unused = new Set([...declarations, ...code].map(([pattern]) => pattern));
  for (const name of readdirSync(join(folder, 'dist'), { recursive: true })) {
    const edits = /\.d\.c?ts$/.test(name) ? declarations : /\.c?js$/.test(name) ? code : null;
    if (edits === null) continue;
    const path = join(folder, 'dist', name);
    let text = readFileSync(path, 'utf8');
    if (edits === declarations) text = text.replace(/\/\*\*.*?\*\//gs, '');
    for (const [pattern, replacement] of edits) {
      const edited = text.replace(pattern, replacement);
      if (edited !== text) unused.delete(pattern);
      text = edited;
    }
    writeFileSync(path, text);
  }
  t.deepEqual([...unused], [], 'Each edit must match something in the build.');
  return findBreaks(current, await readApi(folder), folder);
}

/** Matches `text` inside the declaration of `name`. Group 1 is all that comes before it there. */
const within = (name, text) => new RegExp(`((?:class|interface) ${name}\\b(?:(?!\\n\\}).)*?)${text}`, 's');

slow(test.serial)('each kind of breaking change is reported, and nothing else', async (t) => {
  // Each edit is followed by the starts of the lines that report it.
  const declarations = [
    [
      /(export \{[^}]*)\bselectAsync\b,?/,
      '$1',
      'types by import of escapement: selectAsync is gone',
      'types by require of escapement: selectAsync is gone',
      'selectAsync: is gone',
    ],
    [within('CyclicBarrier', 'isBroken\\(.*?;'), '$1', 'CyclicBarrier isBroken: is gone'],
    [/static checkpoint\(.*;/, '', 'RealtimeThread static checkpoint: is gone'],
    [/protected error\(.*;/, '', 'RTEventBuffer error: is gone'],
    [within('CondVar', 'broadcast\\('), '$1protected broadcast(', 'CondVar broadcast: is now protected'],
    [within('RTEvent', 'data: T'), '$1readonly data: T', 'RTEvent data: is now readonly'],
    [
      /(class DeadlockError) extends Error/,
      '$1',
      'DeadlockError: no longer extends Error',
      'DeadlockError constructor: was',
      'DeadlockError constructor: was',
    ],
    [/(timedwait\(\w+): Duration/, '$1: number', 'CondVar timedwait: was'],
    [/(awaitEmpty\(\w+)\?/, '$1', 'RTEventBuffer awaitEmpty: was'],
    [/awaitFull\(.*\):/, 'awaitFull():', 'RTEventBuffer awaitFull: was'],
    [within('CountDown', '(constructor\\(\\w+: number)'), '$1$2, more: string', 'CountDown constructor: was'],
    [/ reduce<R>.*;/, '', 'Pipeline reduce: was'],
    [/(function share<\w+)/, '$1 extends object', 'share (call): was'],
    [/(getParties\(\): number)/, '$1 | null', 'CyclicBarrier getParties: was'],
    [/(getNumberWaiting\(\)): number/, '$1: any', 'CyclicBarrier getNumberWaiting: was'],
    [within('BufferOptions', 'maxBytes\\?.*?;'), '$1', 'BufferOptions maxBytes: is gone'],
    [
      /measured\?: boolean;/,
      '',
      'Scheduler explain: was',
      'EDFScheduler explain: was',
      'PriorityScheduler explain: was',
    ],
    [within('Settings', 'lanes\\?'), '$1lanes', 'Settings lanes: is now required'],
    [within('ShutdownOptions', '\\{'), '$1{ force: boolean;', 'ShutdownOptions force: is new and required'],
    [
      within('NatsOptions', 'giveUpAfter\\?: Duration'),
      '$1giveUpAfter?: number',
      'NatsOptions giveUpAfter: was',
    ],
    [within('Distribution', 'p99:'), '$1p99?:', 'Distribution p99: is now optional'],
    [within('Exploration', 'points: number'), '$1points: number | string', 'Exploration points: was'],
    [/(type LatePolicy = .*) \| 'skip'/, '$1', 'LatePolicy (type): was'],
    [/ \| 'livelock'/, '', 'ScenarioError kind: was'],
    [/"ERR_TIMEOUT"/, '"ERR_LATE"', 'TimeoutError code: was'],
  ];
  const code = [
    [/ERR_TABLE_FULL/g, 'ERR_FULL', 'codes: ERR_TABLE_FULL is gone'],
    [/ESCAPEMENT_LOCK_KEPT/g, 'ESCAPEMENT_LOCK', 'codes: ESCAPEMENT_LOCK_KEPT is gone'],
    [
      /\badoptPool\b/g,
      'adoptWorkers',
      'values by import of escapement/interop: adoptPool is gone',
      'values by require of escapement/interop: adoptPool is gone',
    ],
    [/--report\b/g, '--page', 'command escapement run: --report=VALUE is gone'],
    // The help still lists this flag, and only the parser has lost it.
    [/\bjson: (\{\s*type:)/, 'asJson: $1', 'command escapement stress: --json is gone'],
  ];
  const breaks = await breaksAfter(t, { declarations, code });
  const expected = [...declarations, ...code].flatMap((edit) => edit.slice(2));
  t.deepEqual(breaks.map((line) => line.replace(/: was .*/, ': was')).sort(), expected.sort());
});

slow(test.serial)('additions, widenings and internal renames are not reported', async (t) => {
  const declarations = [
    [/export declare function dump\(/, 'export declare function dump(format: string): string;\n$&'],
    [within('Lock', '\\{'), '$1{ private owner; static create(): Lock; isFair(): boolean;'],
    [within('BufferOptions', '\\{'), '$1{ fair?: boolean;'],
    [within('SyncEvent', '\\{'), '$1{ readonly waitedMs: number;'],
    [within('Settings', 'cores\\?: number'), "$1cores?: number | 'all'"],
    [within('AnalysisTask', 'period:'), '$1period?:'],
    [/measured\?: boolean;/, '$& verbose?: boolean;'],
    [/(fetchMany\(\w+): number/, '$1?: number | bigint, timeout?: Duration'],
    [/(onAcquire\?\(.*)\): void/, '$1, count: number): void'],
    [/(getMemoryParameters\(\): MemoryParameters) \| null/, '$1'],
    [/protected error\(/, 'error('],
    [/type ThreadState =/, "$& 'parked' |"],
    [/ \| 'livelock'/, "$& | 'starvation'"],
    [/(class Pipeline<\w+)>/, '$1, Context = unknown>'],
    [/([(,] ?)timeout(\??: Duration)/g, '$1limit$2'],
    [/\bArgs\b/g, 'Arguments'],
    // An unexported type takes the place of one that was written out.
    [/(export declare class Semaphore\b.*?constructor\(\w+): number/s, 'type Permits = number;\n$1: Permits'],
  ];
  const code = [[/(["'])ERR_TABLE_FULL\1/, '(Date.now() ? $& : "ERR_NEW")']];
  t.deepEqual(await breaksAfter(t, { declarations, code }), []);
});
