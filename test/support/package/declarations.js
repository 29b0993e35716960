// Walks the declarations that a user can reach from a package's entry points, as an editor shows them.
import { createRequire } from 'node:module';

const ts = createRequire(import.meta.url)('typescript'); // An import would first scan all of it for exports.

const isHidden = (node) =>
  (node.name !== undefined && ts.isPrivateIdentifier(node.name)) ||
  (ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private) !== 0;

/**
 * Every export of `entries`, and every member of each class, interface and object type that those lead to, exported or not.
 * @param {string[]} entries Declaration files.
 * @returns {{ name: string, file: string, comment: string }[]}
 */
export function publicDeclarations(entries) {
  // What is declared outside the package is not walked, so it need not be loaded.
  const program = ts.createProgram(entries, { module: ts.ModuleKind.NodeNext, noLib: true, types: [] });
  const checker = program.getTypeChecker();
  const found = new Map();
  const reached = new Set();

  const declarationsOf = (symbol) => {
    const target = symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    return (target?.declarations ?? []).filter(
      (node) => !ts.isSourceFile(node) && !program.isSourceFileFromExternalLibrary(node.getSourceFile()),
    );
  };

  /** As in an editor, an overload shares the comments of the others, and an override has that of the member it overrides. */
  function commentOf(node) {
    const shown =
      node.name === undefined
        ? checker.getSignatureFromDeclaration(node)
        : checker.getSymbolAtLocation(node.name);
    return ts.displayPartsToString(shown.getDocumentationComment(checker));
  }

  function record(node, name) {
    found.set(node, { name, file: node.getSourceFile().fileName, comment: commentOf(node) });
  }

  function reach(symbol) {
    for (const node of declarationsOf(symbol)) {
      if (reached.has(node)) continue;
      reached.add(node);
      walk(node, node.name?.getText() ?? symbol.name);
    }
  }

  function walk(node, path) {
    if (ts.isClassElement(node) || ts.isTypeElement(node)) {
      if (isHidden(node)) return;
      path += `.${node.name?.getText() ?? (ts.isConstructorDeclaration(node) ? 'constructor' : '()')}`;
      record(node, path);
    }
    if (ts.isModuleBlock(node)) {
      for (const member of node.statements.flatMap((each) => each.declarationList?.declarations ?? each))
        if (member.name !== undefined) record(member, `${path}.${member.name.getText()}`);
    }
    if (ts.isTypeReferenceNode(node)) reach(checker.getSymbolAtLocation(node.typeName));
    if (ts.isTypeQueryNode(node)) reach(checker.getSymbolAtLocation(node.exprName));
    if (ts.isExpressionWithTypeArguments(node)) reach(checker.getSymbolAtLocation(node.expression));
    if (ts.isImportTypeNode(node) && node.qualifier) reach(checker.getSymbolAtLocation(node.qualifier));
    // The pattern of a conditional type describes no value.
    ts.forEachChild(node, (child) => void (child === node.extendsType || walk(child, path)));
  }

  for (const entry of entries) {
    const file = program.getSourceFile(entry);
    if (file === undefined) throw new Error(`${entry} does not exist.`);
    for (const symbol of checker.getExportsOfModule(checker.getSymbolAtLocation(file))) {
      for (const node of declarationsOf(symbol)) record(node, symbol.name);
      reach(symbol);
    }
  }
  return [...found.values()];
}
