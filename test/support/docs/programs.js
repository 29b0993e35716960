// Finds the programs on a page of the manual, and what each says it prints. CONTRIBUTING.md has the rules for writing them.
import { posix } from 'node:path';
import { readPage } from './pages.js';

const CODE = ['js', 'ts'];
/** Any other language is refused, so that code cannot escape by being called `javascript`. */
const NOT_CODE = ['', 'text', 'sh', 'json', 'jsonc', 'yaml'];

/**
 * @typedef {object} File
 * @property {string} name
 * @property {string} text
 * @property {string} page
 * @property {number} line
 *
 * @typedef {object} Program
 * @property {string} title Its page and line.
 * @property {File[]} files The one to run comes first.
 * @property {string | null} output All that it prints, if the page shows that in a block.
 * @property {string | null} runBy The test that runs it, if it needs a service.
 */

/** Whether a file has another's name in a string. A TypeScript file also goes by the name of its output. */
function mentions(file, other) {
  const spellings = [other.name, other.name.replace(/ts$/, 'js')].map((name) => posix.basename(name));
  const strings = [...file.text.matchAll(/(?<=['"`/])[\w.-]+(?=['"`])/g)].flat();
  return other.name !== file.name && spellings.some((name) => strings.includes(name));
}

/**
 * Returns `main` and the files that it mentions, directly or not. Among files with the same name, the nearest in the
 * same section is chosen, or else the nearest on the page.
 */
function filesOf(main, files) {
  const distance = (file) => Math.abs(file.line - main.line) + (file.section === main.section ? 0 : 1e6);
  const nearestFirst = files.toSorted((a, b) => distance(a) - distance(b));
  const found = [main];
  for (const file of found) {
    for (const other of nearestFirst)
      if (mentions(file, other) && !found.some(({ name }) => name === other.name)) found.push(other);
  }
  return found;
}

/**
 * Each `js` or `ts` block is a program, unless another block names its file. Throws if one would be left out.
 * @param {string} page Its path from the root.
 * @param {string} [markdown]
 * @returns {Program[]}
 */
export function programsOf(page, markdown) {
  const { prose, blocks } = readPage(page, markdown);
  const pageRunBy = /<!-- These programs are run by (\S+) -->/.exec(prose)?.[1];
  const files = blocks.flatMap(({ language, text, line, section, lead }, index) => {
    if (NOT_CODE.includes(language)) return [];
    if (!CODE.includes(language))
      throw new Error(
        `${page}:${line} is in "${language}". Use one of: ${[...CODE, ...NOT_CODE].join(' ')}.`,
      );
    const name =
      /^\/\/ ([\w./-]+\.[cm]?[jt]s)(?![\w.])/.exec(text)?.[1] ??
      `example.${language === 'js' ? 'mjs' : 'ts'}`;
    const next = blocks[index + 1];
    const output = next?.language === 'text' && /prints:\s*$/.test(next.lead) ? next.text : null;
    const runBy = /<!-- This program is run by (\S+) -->/.exec(lead)?.[1] ?? pageRunBy ?? null;
    return [{ name, text, page, line, section, output, runBy }];
  });

  const parts = new Set(files.flatMap((file) => filesOf(file, files).slice(1)));
  const programs = files
    .filter((file) => !parts.has(file))
    .map((main) => ({
      title: `${page}:${main.line}`,
      files: filesOf(main, files),
      output: main.output,
      runBy: main.runBy,
    }));
  const stray = files.find((file) => !programs.some((program) => program.files.includes(file)));
  if (stray !== undefined) throw new Error(`${page}:${stray.line} is part of no program.`);
  return programs;
}

/** For each `console.log` of a file, the comment at the end of its last line; or null. */
function expectedLinesOf({ text }) {
  const lines = text.split('\n');
  return lines.flatMap((line, at) => {
    if (!line.includes('console.log')) return [];
    const closer = new RegExp(`^ {${line.search(/\S/)}}[)\\]}]`);
    const last = /[([{]$/.test(line) ? lines.slice(at).find((each) => closer.test(each)) : line;
    return [/[;,] \/\/ (.*)/.exec(last)?.[1] ?? null];
  });
}

/** `…` stands for any part of a line. */
function matches(line, expected) {
  const literals = expected.split('…').map((part) => part.replace(/[^\w\s]/g, (sign) => `\\${sign}`));
  return new RegExp(`^${literals.join('.*')}$`).test(line);
}

/**
 * How `stdout` differs from what the page says; null if it does not. Each file's lines must come in that file's order.
 * Others may come between them only if a `console.log` has no comment, or the output shown has a line of `…`.
 * @param {Program} program
 * @param {string} stdout
 */
export function outputMismatch({ files, output }, stdout) {
  const linesOf = (text) => (text === '' ? [] : text.replace(/\n$/, '').split('\n'));
  const lists =
    output === null
      ? files.map(expectedLinesOf)
      : [linesOf(output).map((line) => (line === '…' ? null : line))];
  const left = linesOf(stdout);
  for (const expectedLines of lists) {
    let from = 0;
    for (const expected of expectedLines.filter((each) => each !== null)) {
      from = left.findIndex((line, at) => at >= from && matches(line, expected));
      if (from === -1) return `This line is missing or out of order: ${expected}`;
      left.splice(from, 1);
    }
  }
  const isComplete = lists.flat().length > 0 && !lists.flat().includes(null);
  return isComplete && left.length > 0 ? `It also printed: ${left[0]}` : null;
}
