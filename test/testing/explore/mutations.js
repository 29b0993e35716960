// The ways in which a seeded fault changes the code. A mutation takes the marked syntax nodes, and returns a list of edits,
// each [node, its new text]. New code is built from the nodes' own text, so renaming an identifier breaks no mutation.
import ts from 'typescript';
import { descendants } from './markers.js';

/**
 * Returns the only part of `node` that passes `test`. Throws if there are several, since a guess might seed a different
 * bug.
 */
function only(node, what, test) {
  const found = descendants(node).filter(test);
  if (found.length !== 1)
    throw new Error(`Expected one ${what}, but found ${found.length}, in: ${node.getText()}`);
  return found[0];
}

const callIn = (node) => only(node, 'call', ts.isCallExpression);
const argumentsOf = (call) => call.arguments.map((argument) => argument.getText());
const comparisonIn = (node) =>
  only(node, '===', (part) => part.kind === ts.SyntaxKind.EqualsEqualsEqualsToken).parent;
/** A compare-and-swap is known by its four arguments: words, index, expected and value. */
const casIn = (node) => only(node, 'CAS', (part) => ts.isCallExpression(part) && part.arguments.length === 4);

// Statements

export const remove = (statement) => [[statement, ';']];

/** Removes a declaration and the next statement, which tests the declared value. */
export function removeWithNext(statement) {
  const { statements } = statement.parent;
  return [statement, statements[statements.indexOf(statement) + 1]].flatMap(remove);
}

export const moveBefore = (statement, target) => [
  ...remove(statement),
  [target, `${statement.getText()}\n${target.getText()}`],
];

/** Moves a statement down to just before the `return` of its block. */
export function moveBeforeReturn(statement) {
  const block = statement.parent;
  const last = only(block, 'return', (part) => ts.isReturnStatement(part) && part.parent === block);
  return moveBefore(statement, last);
}

/** Evaluates the condition of an `if`, and never takes the branch. */
export const removeBranch = (statement) => remove(only(statement, 'if', ts.isIfStatement).thenStatement);

export const runLoopOnce = (loop) => [[loop.statement, `{ ${loop.statement.getText()} break; }`]];

// Expressions

export const replaceWith = (constant) => (expression) => [[expression, String(constant)]];

export const addOne = (expression) => [[expression, `((${expression.getText()}) + 1)`]];

/** Replaces the condition of an `if`, or of the `?:` in another statement. */
export const forceCondition = (value) => (statement) =>
  replaceWith(value)(
    ts.isIfStatement(statement)
      ? statement.expression
      : only(statement, '?:', ts.isConditionalExpression).condition,
  );

export const swapOperator = (from, to) => (node) => [
  [only(node, from, (part) => ts.tokenToString(part.kind) === from), to],
];

/** `f(a, …)` becomes `a`. */
export function skipCall(node) {
  const call = callIn(node);
  return [[call, argumentsOf(call)[0]]];
}

/** `f(a, b)` becomes `b - a`. */
export function subtractArguments(node) {
  const call = callIn(node);
  const [a, b] = argumentsOf(call);
  return [[call, `((${b}) - (${a}))`]];
}

/** Makes `a === b` true by assigning `a = b` before the statement that holds it. */
export function assignBeforeComparing(node) {
  const { left, right } = comparisonIn(node);
  const statement = ts.findAncestor(node, ts.isStatement);
  return [[statement, `${left.getText()} = ${right.getText()};\n${statement.getText()}`]];
}

/** After a check `f(old)`, the re-check `now === old` becomes `!f(now)`. That misses a change that was undone (ABA). */
export function repeatCheck(check, recheck) {
  const comparison = comparisonIn(recheck);
  return [[comparison, `!${callIn(check).expression.getText()}(${comparison.left.getText()})`]];
}

// Atomic operations

/** A CAS becomes a store that always succeeds. */
export function casToStore(node) {
  const cas = casIn(node);
  const [words, index, , value] = argumentsOf(cas);
  return [[cas, `(Atomics.store(${words}, ${index}, ${value}), true)`]];
}

/** A CAS becomes a load and then a store, so another thread can write between them. */
export function casToLoadAndStore(node) {
  const [[cas, store]] = casToStore(node);
  const [words, index, expected] = argumentsOf(cas);
  return [[cas, `(Atomics.load(${words}, ${index}) === (${expected}) && ${store})`]];
}
