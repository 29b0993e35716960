import { chmodSync, cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { copyNode, root, run, test } from '../support/harness.js';

const MAIN = 'build/examples/word-count/main.js';

function folderOf(t, files) {
  const folder = mkdtempSync(join(tmpdir(), 'escapement words-'));
  t.teardown(() => rmSync(folder, { recursive: true }));
  chmodSync(folder, 0o755);
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(join(folder, name, '..'), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

const lastLine = ({ stdout }) => JSON.parse(stdout.trim().split('\n').at(-1));

test('npm start counts runs of ASCII letters, with ties in alphabetical order', async (t) => {
  const folder = folderOf(t, {
    'in/a.txt': "\ufeffThe cat's café, THE end9the\r\n",
    'in/deep/er/b': Buffer.concat([
      Buffer.from([0xff, 0x40, 0x5b, 0xc1]),
      Buffer.from('zebra_cat constructor \u212a'),
    ]),
    'in/empty': '',
  });
  symlinkSync(folder, join(folder, 'in', 'loop'));
  const result = await run('npm', ['--prefix', root, 'start', '--', 'in', '--json'], { cwd: folder });
  t.deepEqual(lastLine(result), {
    files: 3,
    words: 10,
    top: [
      ['the', 3],
      ['cat', 2],
      ['caf', 1],
      ['constructor', 1],
      ['end', 1],
      ['s', 1],
      ['zebra', 1],
    ],
  });
});

test('a large file is read in parts, and no word is cut', async (t) => {
  const long = 'w'.repeat(3 * 2 ** 20);
  const letters = [...'abcdefghijklmnopqrstuvwxyz'];
  const folder = folderOf(t, { big: `${'straddling '.repeat(400_000)}${long} ${letters.join(' ')} ${long}` });
  const top = [['straddling', 400_000], [long, 2], ...letters.slice(0, 18).map((letter) => [letter, 1])];
  const result = lastLine(await run(process.execPath, [MAIN, folder, '--json']));
  t.true(JSON.stringify(result) === JSON.stringify({ files: 1, words: 400_028, top }));
});

test('it prints the top words, the throughput, the load of each stage and the heartbeats', async (t) => {
  const { code, stdout, stderr } = await run(process.execPath, [MAIN, folderOf(t, { a: 'b a b' })]);
  t.deepEqual([code, stderr], [0, '']);
  t.regex(
    stdout,
    /^ +2 {2}b\n +1 {2}a\n\n1 files?, 3 words, .* MB\/s\)\nStage read: .*% load.*\nStage count: .*% load.*\nHeartbeat at 1 kHz: [1-9][\d,]* beats, lateness [\d.]+ ms median.*\nsetInterval\(1\): .* ms median/,
  );
  t.deepEqual(lastLine(await run(process.execPath, [MAIN, folderOf(t, {}), '--json'])), {
    files: 0,
    words: 0,
    top: [],
  });
});

(process.platform === 'win32' ? test.skip : test)(
  'unreadable files and folders are named and skipped',
  async (t) => {
    const folder = folderOf(t, { 'in/fine': 'word', 'in/se\x1bcret': 'hidden', 'in/locked/file': 'hidden' });
    // Root can read anything, so the program runs as another user, from a copy that this user can reach.
    for (const part of ['package.json', 'dist', 'build/examples']) {
      cpSync(join(root, part), join(folder, part), { recursive: true });
    }
    for (const name of ['se\x1bcret', 'locked']) chmodSync(join(folder, 'in', name), 0);
    const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
    const result = await run(copyNode(folder), [MAIN, 'in', '--json'], { cwd: folder, env: {}, ...user });
    chmodSync(join(folder, 'in', 'locked'), 0o700);
    t.deepEqual([result.code, lastLine(result)], [0, { files: 1, words: 1, top: [['word', 1]] }]);
    t.regex(result.stderr, /Skipped ".*se\\u001bcret": EACCES/);
    t.regex(result.stderr, /Skipped ".*locked": EACCES/);
  },
);

test('it shows progress on a terminal', async (t) => {
  const terminal = '--import=data:text/javascript,process.stderr.isTTY=true';
  const { stderr } = await run(process.execPath, [terminal, MAIN, folderOf(t, { a: 'b a b' })]);
  t.true(stderr.includes('\r\x1b[K1 files, 3 words, '));
});

test('a bad command line gets the usage', async (t) => {
  for (const args of [['no/such/folder'], ['package.json'], ['--jsn'], ['docs', 'test']]) {
    const { code, stderr } = await run(process.execPath, [MAIN, ...args]);
    t.is(code, 2);
    t.regex(stderr, /Usage: npm start/);
  }
});
