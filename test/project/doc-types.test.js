// What the published declarations give a user: comments, and types that accept the manual's code.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { publicDeclarations } from '../support/package/declarations.js';
import { programsOf } from '../support/docs/programs.js';
import { typeErrors } from './doc-types.js';
import { root, slow } from '../support/helpers.js';
import { pages } from '../support/docs/pages.js';

const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

/** tsc drops the comment of a property that is assigned to a function, so the function's own comment covers it. */
const COVERED_BY = { 'task.from': 'task' };

const FILLER = 'a an the of its this is get set gets sets returns new creates constructor'.split(' ');

const wordsOf = (text) => (text.match(/[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+/g) ?? []).map((w) => w.toLowerCase());

function saysMore(comment, name) {
  const known = [...wordsOf(name), ...FILLER];
  return wordsOf(comment).some((word) => !known.includes(word));
}

/** The declaration files of an entry, under any conditions. */
const typesOf = (entry) =>
  typeof entry === 'string'
    ? [entry].filter((file) => /\.d\.[cm]?ts$/.test(file))
    : Object.values(entry).flatMap(typesOf);

for (const [path, entry] of Object.entries(exports).filter(([path]) => path !== './package.json')) {
  slow(test)(
    `all that ${join('escapement', path)} declares has a comment that says more than its name`,
    (t) => {
      const all = publicDeclarations(typesOf(entry).map((file) => join(root, file)));
      const isCovered = (name) => all.some((by) => by.name === COVERED_BY[name] && by.comment.includes(name));
      const lacking = all.filter(({ name, comment }) => !saysMore(comment, name) && !isCovered(name));
      t.not(all.length, 0);
      t.deepEqual(
        lacking.map(({ name, file }) => `${name} in ${file}`),
        [],
      );
    },
  );
}

test('every block type-checks against the built declarations', (t) => {
  const programs = pages.flatMap((page) => programsOf(page));
  const wrong = programsOf(
    'wrong.md',
    "```js\nimport { Lock } from 'escapement';\nexport const f = (n) => new Lock().take(n);\n```\n" +
      '```ts\nexport const f = (n) => n;\n```',
  );
  t.deepEqual(typeErrors(t, [...programs, ...wrong]), [
    "wrong.md:3: Property 'take' does not exist on type 'Lock'.",
    "wrong.md:6: Parameter 'n' implicitly has an 'any' type.",
  ]);
});
