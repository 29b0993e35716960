// The pages of the manual, split into prose and fenced blocks.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../helpers.js';

/** The pages' paths, from the repository's root. */
export const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(root, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

/**
 * @typedef {object} Block
 * @property {string} language
 * @property {string} text
 * @property {number} line The number of its first line of text, counted from 1.
 * @property {number} section How many headings come before it.
 * @property {string} lead The prose since the block before.
 */

/**
 * @param {string} page
 * @param {string} [markdown]
 * @returns {{ prose: string, headings: string[], blocks: Block[] }}
 */
export function readPage(page, markdown = readFileSync(join(root, page), 'utf8')) {
  const [headings, blocks] = [[], []];
  let [prose, lead, open] = ['', '', null];
  for (const [index, line] of markdown.split('\n').entries()) {
    const [, indent, fence, language] = /^([ >]*)(`{3,}|~{3,})\s*([^\s`]*)[^`]*$/.exec(line) ?? [];
    if (open !== null) {
      if (fence?.startsWith(open.fence) && language === '') open = null;
      else blocks.at(-1).text += `${line.slice(open.indent.length)}\n`;
    } else if (fence !== undefined) {
      blocks.push({ language, text: '', line: index + 2, section: headings.length, lead });
      [open, lead] = [{ indent, fence }, ''];
    } else {
      if (/^#+ /.test(line)) headings.push(line.replace(/^#+ /, ''));
      prose += `${line}\n`;
      lead += `${line}\n`;
    }
  }
  if (open !== null) throw new Error(`${page}:${blocks.at(-1).line} has a block that is never closed.`);
  return { prose, headings, blocks };
}
