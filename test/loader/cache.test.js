import { execFileSync } from 'node:child_process';
import {
  appendFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import { isDeep, slow, test } from '../support/harness.js';
import { Copy } from './copy.js';

const printed = (how, word = 'plain') => `${how},a ${word} function,a ${word} function`;

/** A copy whose cache has been written. */
async function warm(t) {
  const copy = new Copy();
  t.is(await copy.start(), printed('compiled'));
  return copy;
}

async function checkIgnoredAndReplaced(t, copy, message, word) {
  t.deepEqual(
    [await copy.start(), await copy.start()],
    [printed('compiled', word), printed('cached', word)],
    message,
  );
  t.deepEqual(readdirSync(copy.cacheFolder), [basename(copy.cache)], message);
}

test('the first program writes a cache that only its user can change, and later programs load it', async (t) => {
  const copy = await warm(t);
  const before = statSync(copy.cache);
  t.is(await copy.start(), printed('cached'));
  t.is(statSync(copy.cache).ino, before.ino);
  if (process.platform !== 'win32') t.is((before.mode | statSync(copy.cacheFolder).mode) & 0o022, 0);
});

for (const variable of ['NODE_DISABLE_COMPILE_CACHE', 'NODE_V8_COVERAGE']) {
  test(`with ${variable}, the cache is neither read nor written`, async (t) => {
    const copy = await warm(t);
    copy.env[variable] = copy.at('value');
    t.is(await copy.start(), printed('compiled'));
    rmSync(copy.cacheFolder, { recursive: true });
    t.is(await copy.start(), printed('compiled'));
    t.false(existsSync(copy.cacheFolder));
  });
}

test("a code cache that does not suit V8's flags is replaced", async (t) => {
  const copy = await warm(t);
  const flag = '--no-turbo-inlining';
  t.deepEqual([await copy.start(flag), await copy.start(flag)], [printed('rejected'), printed('cached')]);
});

test('an edit of any length takes effect on every thread, and so does undoing it', async (t) => {
  const copy = await warm(t);
  let current = 'plain';
  for (const word of ['PLAIN', 'patched', 'plain']) {
    copy.replace(copy.image, `a ${current} function`, `a ${word} function`);
    await checkIgnoredAndReplaced(t, copy, word, (current = word));
  }
});

test('an edit to the first or the last bytes of the image file is noticed', async (t) => {
  const copy = await warm(t);
  copy.replace(copy.image, /^\/\*!/g, '/* ');
  await checkIgnoredAndReplaced(t, copy, 'first');
  copy.replace(copy.image, /\n$/g, ' ');
  await checkIgnoredAndReplaced(t, copy, 'last');
});

test('a search and replace through the whole package leaves no stale code', async (t) => {
  const copy = await warm(t);
  for (const path of [copy.image, copy.cache]) copy.replace(path, 'a plain function', 'a PLAIN function');
  await checkIgnoredAndReplaced(t, copy, 'replaced', 'PLAIN');
});

test("an edit during a run does not reach that run's threads, and does reach the next run", async (t) => {
  const copy = new Copy();
  const edit = `const fs = require('node:fs'), path = ${JSON.stringify(copy.image)};
    process.beforeFirstThread = () =>
      fs.writeFileSync(path, fs.readFileSync(path, 'utf8').replaceAll('a plain function', 'a PLAIN function'));`;
  t.is(await copy.start(`--require=./${copy.write('edit.cjs', edit)}`), printed('compiled'));
  await checkIgnoredAndReplaced(t, copy, 'next run', 'PLAIN');
});

slow(test)('one changed bit anywhere in the cache is noticed', async (t) => {
  const copy = await warm(t);
  const good = readFileSync(copy.cache);
  const payloadSize = (good.length - statSync(copy.image).size) / 2;
  const edges = [0, payloadSize, 2 * payloadSize].flatMap((start) => [start - 1, start]).slice(1);
  const parts = isDeep ? 24 : 3;
  const spread = Array.from({ length: parts }, (_, i) => Math.floor(((i + 1) * (good.length - 1)) / parts));
  for (const position of [...edges, 8, ...spread]) {
    const damaged = Buffer.from(good);
    damaged[position] ^= 1;
    writeFileSync(copy.cache, damaged);
    t.is(await copy.start(), printed('compiled'), `byte ${position}`);
  }
  t.is(await copy.start(), printed('cached'));
});

const rewrite = (path, change) => writeFileSync(path, change(readFileSync(path)));

const DAMAGE = {
  'has 4 KiB of zeros in its code cache': ({ cache, image }) =>
    rewrite(cache, (bytes) => {
      const payloadEnd = (bytes.length - statSync(image).size) / 2;
      return bytes.fill(0, payloadEnd - 300_000, payloadEnd - 300_000 + 4096);
    }),
  'has payloads of zeros': ({ cache, image }) =>
    rewrite(cache, (bytes) => bytes.fill(0, 0, bytes.length - statSync(image).size)),
  'is all zeros': ({ cache }) => rewrite(cache, (bytes) => bytes.fill(0)),
  'is empty': ({ cache }) => truncateSync(cache, 0),
  'lacks its last 16 bytes': ({ cache }) => truncateSync(cache, statSync(cache).size - 16),
  'has 16 bytes too many': ({ cache }) => appendFileSync(cache, Buffer.alloc(16)),
  "has another file's content": ({ cache, image }) => cpSync(image, cache),
  'is a folder': ({ cache }) => {
    rmSync(cache);
    mkdirSync(join(cache, 'inside'), { recursive: true });
  },
  'has a file in place of its folder': ({ cacheFolder }) => {
    rmSync(cacheFolder, { recursive: true });
    writeFileSync(cacheFolder, 'text');
  },
  // The code cache holds the other copy's filename, and the runtime recognises its own stack frames by filename.
  'was made at another path': async ({ cache }, t) => cpSync((await warm(t)).cache, cache),
  ...(process.platform !== 'win32' && {
    'is a named pipe': ({ cache }) => {
      rmSync(cache);
      execFileSync('mkfifo', [cache]);
    },
  }),
};

for (const [name, damage] of Object.entries(DAMAGE)) {
  test(`a cache that ${name} is ignored and replaced`, async (t) => {
    const copy = await warm(t);
    await damage(copy, t);
    await checkIgnoredAndReplaced(t, copy, name);
  });
}

test('a program runs when the cache cannot be written, and leaves no temporary file', async (t) => {
  const copy = new Copy();
  const refuse = "require('node:fs').renameSync = () => { throw new Error('No space left.'); };";
  t.is(await copy.start(`--require=./${copy.write('refuse.cjs', refuse)}`), printed('compiled'));
  t.deepEqual(readdirSync(copy.cacheFolder), []);
});

test('programs that start together leave one valid cache', async (t) => {
  const copy = new Copy();
  const results = await Promise.all(Array.from({ length: 6 }, () => copy.start()));
  for (const result of results) t.true([printed('compiled'), printed('cached')].includes(result), result);
  t.deepEqual(readdirSync(copy.cacheFolder), [basename(copy.cache)]);
  t.is(await copy.start(), printed('cached'));
});

test("a write keeps the newest caches of other Node versions, and files that are not the cache's", async (t) => {
  const copy = new Copy();
  const stale = ['v18.0.0-linux-x64.abc123.tmp', 'v18.1.0-linux-x64'];
  const recent = ['v18.2.0-linux-x64', 'v18.3.0-darwin-arm64', 'v18.4.0-nightly1-linux-x64'];
  mkdirSync(copy.cacheFolder);
  ['notes.txt', ...stale, ...recent].forEach((name, seconds) => {
    writeFileSync(join(copy.cacheFolder, name), '');
    utimesSync(join(copy.cacheFolder, name), seconds, seconds);
  });
  const beingWritten = 'v18.5.0-linux-x64.def456.tmp';
  writeFileSync(join(copy.cacheFolder, beingWritten), '');
  utimesSync(join(copy.cacheFolder, beingWritten), 2 ** 31 - 1, 2 ** 31 - 1); // It stays new however slow the test is.
  t.is(await copy.start(), printed('compiled'));
  t.deepEqual(readdirSync(copy.cacheFolder).sort(), [
    'notes.txt',
    ...recent,
    beingWritten,
    basename(copy.cache),
  ]);
});
