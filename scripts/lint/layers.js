// An ESLint rule for the order of the layers in packages/. docs/architecture.md says what each layer is for.
import { posix, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A layer may import the index.ts of each layer before it in this list, and nothing else outside itself. */
export const LAYERS = [
  'loader',
  'base',
  'memory',
  'os',
  'modules',
  'codec',
  'sync',
  'buffer',
  'threads',
  'analysis',
  'scheduler',
  'pool',
  'pipeline',
  'interop',
  'nats',
  'diagnostics/dump',
  'diagnostics/report',
  'diagnostics/trace',
  'testing/stress',
  'testing/explore',
  'cli',
  'escapement',
];

/** Inside the scheduler, each of these folders may import only from itself and from the folders before it. */
const SCHEDULER_FOLDERS = ['state', 'jobs', 'timers', 'lanes', 'service'].map((name) => `scheduler/${name}`);

const PACKAGES = fileURLToPath(new URL('../../packages', import.meta.url));

/**
 * @param {string[]} folders
 * @param {string} file
 */
function positionIn(folders, file) {
  return folders.findIndex((folder) => file.startsWith(`${folder}/`));
}

/**
 * Returns why `file` may not import `target`, or undefined if it may. Both paths start inside packages/.
 * @param {string} file
 * @param {string} target
 */
function importProblem(file, target) {
  const position = positionIn(LAYERS, file);
  if (position < 0) return 'This file is in no layer. Add its folder to LAYERS in scripts/lint/layers.js.';
  const layer = LAYERS[position];
  if (positionIn(LAYERS, target) === position) {
    const folder = positionIn(SCHEDULER_FOLDERS, file);
    const allowed = SCHEDULER_FOLDERS.slice(0, folder + 1);
    if (folder < 0 || positionIn(allowed, target) >= 0) return undefined;
    return `Of the scheduler, ${SCHEDULER_FOLDERS[folder]} may import only: ${allowed.join(', ')}.`;
  }
  // The report runs in a browser, so it cannot import a whole layer.
  if (layer === 'diagnostics/report')
    return target === 'diagnostics/dump/units.ts' ? undefined : 'The report may import only dump/units.ts.';
  const earlier = LAYERS.slice(0, position);
  if (earlier.some((each) => target === `${each}/index.ts`)) return undefined;
  return `The ${layer} layer may import only the index.ts of: ${earlier.join(', ') || 'no other layer'}.`;
}

/** @type {import('eslint').Rule.RuleModule} */
export const layersRule = {
  create(context) {
    const file = relative(PACKAGES, context.filename).replaceAll(sep, '/');
    return {
      /** @param {import('estree').Literal} node */
      ':matches(ImportDeclaration, ExportNamedDeclaration, ExportAllDeclaration, ImportExpression) > Literal.source'(
        node,
      ) {
        const path = String(node.value);
        if (!/^(\.|escapement(\/|$))/.test(path)) return;
        const message = importProblem(file, path.startsWith('.') ? posix.join(file, '..', path) : '');
        if (message !== undefined) context.report({ node, message });
      },
    };
  },
};
