// Finds the `@fault` comments in the source, and applies a fault's mutation to the code that they mark.
//
//   // @fault name      on a line of its own, marks the next statement
//   /* @fault name */   marks the next expression, up to any `&&` or `||`
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';

const MARKER = /^ *\/\/ @fault (?<statement>[\w-]+)$|\/\* @fault (?<expression>[\w-]+) \*\/|@fault\b/gm;
const LOGICAL = [ts.SyntaxKind.AmpersandAmpersandToken, ts.SyntaxKind.BarBarToken];

const isOperand = (node) =>
  ts.isExpression(node) && !(ts.isBinaryExpression(node) && LOGICAL.includes(node.operatorToken.kind));

/** The node and every node inside it, parents first. */
export function descendants(node) {
  const nodes = [node];
  node.forEachChild((child) => void nodes.push(...descendants(child)));
  return nodes;
}

/** Maps each marker's name to the syntax node that it marks. Throws if a marker is malformed or its name is taken. */
export function markersIn(sources) {
  const markers = new Map();
  for (const [path, text] of sources) {
    if (!text.includes('@fault')) continue;
    const nodes = descendants(ts.createSourceFile(path, text, ts.ScriptTarget.Latest, true));
    for (const { 0: comment, groups, index } of text.matchAll(MARKER)) {
      const place = `${path}:${text.slice(0, index).split('\n').length}`;
      const name = groups.statement ?? groups.expression;
      if (name === undefined)
        throw new Error(`${place}: Write "// @fault name" on a line of its own, or "/* @fault name */".`);
      if (markers.has(name)) throw new Error(`${place}: There is already a marker "${name}".`);

      const [kind, isKind] = groups.statement ? ['statement', ts.isStatement] : ['expression', isOperand];
      // The comments before a node lie between its `pos` and its start.
      const follows = (node) => node.pos <= index && index + comment.length <= node.getStart();
      const node = nodes.find((candidate) => isKind(candidate) && follows(candidate));
      if (node === undefined) throw new Error(`${place}: No ${kind} follows the marker "${name}".`);
      markers.set(name, node);
    }
  }
  return markers;
}

/** The markers of every TypeScript file under `root`/packages. */
export function findMarkers(root) {
  const folder = join(root, 'packages');
  const paths = readdirSync(folder, { recursive: true })
    .filter((path) => path.endsWith('.ts'))
    .map((path) => join(folder, path));
  return markersIn(paths.map((path) => [path, readFileSync(path, 'utf8')]));
}

/** Returns the path of the file that the fault changes, and its text without and with the fault. It writes nothing. */
export function applyFault(fault, markers) {
  const nodes = fault.markers.map((name) => {
    if (!markers.has(name)) throw new Error(`The source has no marker "@fault ${name}".`);
    return markers.get(name);
  });
  const file = nodes[0].getSourceFile();
  if (nodes.some((node) => node.getSourceFile() !== file))
    throw new Error(`The markers ${fault.markers.join(' and ')} must be in one file.`);

  // The last edit goes first, so that the positions of the others stay valid.
  const edits = fault.mutation(...nodes).toSorted(([a], [b]) => b.getStart() - a.getStart());
  let faulty = file.text;
  for (const [node, text] of edits) faulty = faulty.slice(0, node.getStart()) + text + faulty.slice(node.end);
  return { path: file.fileName, original: file.text, faulty };
}
