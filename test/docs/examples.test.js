import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import ava from 'ava';
import { outputMismatch, programsOf } from '../support/docs/programs.js';
import { checkProgram } from '../support/docs/runner.js';
import { root } from '../support/helpers.js';
import { pages } from '../support/docs/pages.js';

const test = ava.serial;

for (const program of pages.flatMap((page) => programsOf(page))) {
  const { title, files, runBy } = program;
  if (runBy === null) {
    test(`${title} runs, and prints what it says`, (t) => checkProgram(t, program));
  } else {
    test(`${title} is left to ${runBy}, which reads its page`, (t) => {
      const source = readFileSync(join(root, runBy), 'utf8');
      t.regex(runBy, /^test\/.*\.test\.js$/);
      t.true(source.includes('programsOf(') && source.includes(basename(files[0].page)));
    });
  }
}

const block = (language, ...lines) => `\`\`\`${language}\n${lines.join('\n')}\n\`\`\`\n`;
const read = (...parts) => programsOf('page.md', parts.join(''));
const layout = (...parts) =>
  read(...parts).map(({ files }) => files.map(({ name, line }) => `${name}:${line}`));

test('a block is a program unless another names it, and a name means the nearest in the section', (t) => {
  t.deepEqual(
    layout(
      block('js', '// worker.mjs'),
      block('js', "run('./worker.mjs');"),
      '## Next\n',
      block('ts', '// app.ts', "import './stages.js';", '', ''),
      block('ts', '// stages.ts', "run('./worker.mjs');"),
      block('js', '// worker.mjs'),
      block('sh', 'node app.ts'),
      '- In a list:\n\n  ```js\n  // alone.cjs\n  ```\n',
    ),
    [['example.mjs:5', 'worker.mjs:2'], ['app.ts:9', 'stages.ts:15', 'worker.mjs:19'], ['alone.cjs:27']],
  );
});

test('code that would not be run is refused', (t) => {
  t.throws(() => read(block('javascript', 'f();')), { message: /page.md:2 is in "javascript"/ });
  t.throws(() => read('```js\nf();\n'), { message: /never closed/ });
  t.throws(
    () => read(block('js', '// a.mjs', "import './b.mjs';"), block('js', '// b.mjs', "import './a.mjs';")),
    {
      message: /part of no program/,
    },
  );
});

test('a page can leave one program, or all, to another test', (t) => {
  const runners = (note) => read(note, block('js', 'f();'), block('js', 'g();')).map(({ runBy }) => runBy);
  t.deepEqual(runners('<!-- This program is run by a.test.js -->\n'), ['a.test.js', null]);
  t.deepEqual(runners('<!-- These programs are run by a.test.js -->\n'), ['a.test.js', 'a.test.js']);
});

test('output must match the comments, in order, with nothing else', (t) => {
  const [program] = read(block('js', 'console.log(a); // [ 1 ]', 'console.log(', '  b,', '); // took … ms'));
  t.is(outputMismatch(program, '[ 1 ]\ntook 3 ms\n'), null);
  for (const stdout of ['', '1\ntook 3 ms\n', '[ 1 ]\n', 'took 3 ms\n[ 1 ]\n', '[ 1 ]\ntook 3 ms\nmore\n'])
    t.not(outputMismatch(program, stdout), null, stdout);
});

test('a console.log with no comment may print anything, unless the page shows the output', (t) => {
  const code = block('js', 'console.log(a);', 'console.log(b); // 2');
  t.is(outputMismatch(read(code)[0], '7\n2\n'), null);
  t.not(outputMismatch(read(code)[0], '7\n3\n'), null);
  const [shown] = read(code, 'It prints:\n\n', block('text', '1', '2'));
  t.is(outputMismatch(shown, '1\n2\n'), null);
  t.not(outputMismatch(shown, '7\n2\n'), null);
});
