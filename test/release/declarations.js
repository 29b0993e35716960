/**
 * Lists the declarations that a built package exports, in a form that does not depend on how its source is arranged.
 *
 * Each declaration has its inherited members too, and no private ones. A type that is not exported is written out in
 * place. A method is a list of function types, one for each overload.
 */
import ts from 'typescript';
import { compile, entryPointsOf } from './compiler.js';

const { SymbolFlags, ModifierFlags } = ts;
const MODIFIERS = ['Protected', 'Abstract', 'Readonly'];

/** Returns `exported`, the names that each entry point declares, and `declarations`, by name. */
export function readDeclarations(folder) {
  const entryPoints = entryPointsOf(folder);
  const imports = entryPoints.map((specifier, i) => `import * as _${i} from '${specifier}';`).join('\n');
  const { checker, files } = compile(folder, { 'import.mts': imports, 'require.cts': imports });
  const lister = new Lister(checker);
  const exported = {};
  for (const [i, how] of ['import', 'require'].entries()) {
    for (const { moduleSpecifier } of files[i].statements) {
      const module = checker.getSymbolAtLocation(moduleSpecifier);
      const symbols = module === undefined ? [] : checker.getExportsOfModule(module);
      exported[`types by ${how} of ${moduleSpecifier.text}`] = symbols.map(({ name }) => name).sort();
      for (const symbol of symbols) lister.add(symbol);
    }
  }
  return { exported, declarations: lister.list() };
}

const isOurs = (node) => node !== undefined && !node.getSourceFile().fileName.includes('/node_modules/');
const hasModifier = (node, name) => (ts.getCombinedModifierFlags(node) & ModifierFlags[name]) !== 0;
const modifiersOf = (node) =>
  MODIFIERS.filter((name) => hasModifier(node, name)).map((name) => name.toLowerCase());
const angled = (parts) => (parts.length === 0 ? '' : `<${parts.join(', ')}>`);
const grouped = (text) => (/^\w+$/.test(text) ? text : `(${text})`);

/** In the methods below, `scope` maps a type parameter's symbol to the text that replaces it. */
class Lister {
  #checker;
  /** The exported name of each symbol. */
  #names = new Map();
  /** Symbols by exported name. */
  #symbols = new Map();
  /** The unexported types that are being written out, to stop at one that refers to itself. */
  #expanding = new Set();

  constructor(checker) {
    this.#checker = checker;
  }

  add(exported) {
    const symbol = this.#resolve(exported);
    if ((this.#symbols.get(exported.name) ?? symbol) !== symbol)
      throw new Error(`Two different declarations are exported as ${exported.name}.`);
    this.#symbols.set(exported.name, symbol);
    if (!this.#names.has(symbol)) this.#names.set(symbol, exported.name);
  }

  list() {
    const names = [...this.#symbols.keys()].sort();
    return Object.fromEntries(names.map((name) => [name, this.#declaration(this.#symbols.get(name))]));
  }

  #resolve(symbol) {
    return symbol.flags & SymbolFlags.Alias ? this.#checker.getAliasedSymbol(symbol) : symbol;
  }

  #declaration(symbol) {
    const checker = this.#checker;
    const [node] = symbol.declarations;
    const scope = new Map();
    const isValue = (symbol.flags & SymbolFlags.Value) !== 0;
    const bases = this.#bases(symbol, scope);
    const members = {};
    if (isValue) {
      const type = checker.getTypeOfSymbol(symbol);
      const [constructors, calls] = [type.getConstructSignatures(), type.getCallSignatures()];
      const first = constructors[0]?.declaration;
      if (constructors.length > 0 && !(first && hasModifier(first, 'Private'))) {
        const modifiers = [...modifiersOf(node), ...(first ? modifiersOf(first) : [])];
        members[[...modifiers, 'constructor'].join(' ')] = constructors.map(({ declaration }) =>
          declaration ? this.#signature(declaration, scope, 'void') : '() => void',
        );
      }
      if (calls.length > 0)
        members['(call)'] = calls.map(({ declaration }) => this.#signature(declaration, scope));
      Object.assign(members, this.#members(type, scope, ['static']));
    }
    if (symbol.flags & SymbolFlags.TypeAlias) members['(type)'] = this.#text(node.type, scope);
    if (symbol.flags & (SymbolFlags.Class | SymbolFlags.Interface))
      Object.assign(members, this.#members(checker.getDeclaredTypeOfSymbol(symbol), scope));
    for (const [name, inner] of symbol.flags & SymbolFlags.Module ? symbol.exports : [])
      if (inner.flags & SymbolFlags.TypeAlias)
        members[`(type).${name}`] = this.#text(inner.declarations[0].type, scope);
    const typeParameters = ts.isFunctionLike(node) ? '' : this.#typeParameters(node, scope);
    return {
      kind: isValue ? 'value' : 'type',
      ...(typeParameters && { typeParameters }),
      ...(bases.length > 0 && { bases }),
      members,
    };
  }

  /** Returns the exported and built-in ancestors, and adds the type parameters of all ancestors to `scope`. */
  #bases(symbol, scope) {
    const clauses = symbol.declarations.filter(isOurs).flatMap((node) => node.heritageClauses ?? []);
    return clauses
      .filter(({ token }) => token === ts.SyntaxKind.ExtendsKeyword)
      .flatMap(({ types }) => types)
      .flatMap(({ expression, typeArguments }) => {
        const base = this.#resolve(this.#checker.getSymbolAtLocation(expression));
        if (!isOurs(base.declarations[0])) return [base.name];
        this.#bind(base, typeArguments, scope);
        return [...(this.#names.has(base) ? [this.#names.get(base)] : []), ...this.#bases(base, scope)];
      });
  }

  #bind(symbol, typeArguments, scope) {
    const given = (typeArguments ?? []).map((argument) => this.#text(argument, scope));
    for (const [i, parameter] of (symbol.declarations[0].typeParameters ?? []).entries())
      scope.set(
        this.#checker.getSymbolAtLocation(parameter.name),
        grouped(given[i] ?? this.#text(parameter.default, scope)),
      );
    return scope;
  }

  /** The keys are as in TypeScript: 'static readonly DEFAULT_SIZE', 'name?'. */
  #members(type, scope, prefix = []) {
    const members = {};
    for (const property of this.#checker.getPropertiesOfType(type)) {
      const nodes = property.declarations ?? [];
      const node = nodes.find(ts.isGetAccessor) ?? nodes[0];
      if (!isOurs(node) || ts.isPrivateIdentifier(node.name) || hasModifier(node, 'Private')) continue;
      const isGetterOnly = ts.isGetAccessor(node) && !nodes.some(ts.isSetAccessor);
      const isComputed = ts.isComputedPropertyName(node.name);
      // A key that is a symbol of our own only carries a type argument, and users cannot name it.
      const name = isComputed ? node.name.getText().replace(/^\[(?!Symbol\.).*/, '[brand]') : property.name;
      const optional = property.flags & SymbolFlags.Optional ? '?' : '';
      const key = [...prefix, ...modifiersOf(node), ...(isGetterOnly ? ['readonly'] : []), name + optional];
      if (node.type && ts.isFunctionTypeNode(node.type))
        members[key.join(' ')] = [this.#signature(node.type, scope)];
      else if (ts.isFunctionLike(node) && !ts.isAccessor(node))
        members[key.join(' ')] = nodes.map((overload) => this.#signature(overload, scope));
      else members[key.join(' ')] = this.#text(node.type ?? node.initializer, scope);
    }
    for (const { declaration, keyType } of this.#checker.getIndexInfosOfType(type))
      if (isOurs(declaration))
        members[`[key:${this.#checker.typeToString(keyType)}]`] = this.#text(declaration.type, scope);
    return members;
  }

  #typeParameters(node, scope) {
    return angled((node.typeParameters ?? []).map((parameter) => this.#text(parameter, scope)));
  }

  #signature(node, scope, result = this.#text(node.type, scope)) {
    const parameters = node.parameters.map((parameter) => this.#text(parameter, scope));
    return `${this.#typeParameters(node, scope)}(${parameters.join(', ')}) => ${result}`;
  }

  /** A node's source on one line, without comments, and with each reference to a type resolved. */
  #text(node, scope) {
    if (ts.isTypeReferenceNode(node)) return this.#reference(node, node.typeName, scope);
    if (ts.isImportTypeNode(node)) return this.#reference(node, node.qualifier, scope);
    const literals = ts.isIndexedAccessTypeNode(node) && this.#literals(node);
    if (literals) return literals;
    const children = node.getChildren().filter((child) => !ts.isJSDoc(child));
    if (children.length === 0) return node.getText();
    const spaceBefore = (child) => (child.getFullStart() < child.getStart() ? ' ' : '');
    return children
      .map((child) => spaceBefore(child) + this.#text(child, scope))
      .join('')
      .trim();
  }

  /** The members of a union of strings, however it is derived: `(typeof KINDS)[number]`. */
  #literals(node) {
    const type = this.#checker.getTypeFromTypeNode(node);
    if (!type.isUnion() || !type.types.every((member) => member.isStringLiteral())) return null;
    const members = type.types.map(({ value }) => `'${value}'`).sort();
    return `(${members.join(' | ')})`;
  }

  #reference(node, name, scope) {
    const checker = this.#checker;
    const local = checker.getSymbolAtLocation(name);
    const symbol = this.#resolve(local);
    if (symbol.flags & SymbolFlags.TypeParameter) return scope.get(symbol) ?? name.getText();
    const typeArguments = angled((node.typeArguments ?? []).map((each) => this.#text(each, scope)));
    if (this.#names.has(symbol)) return this.#names.get(symbol) + typeArguments;
    if (!isOurs(symbol.declarations[0])) {
      const from = ts.isImportTypeNode(node)
        ? node.argument
        : ts.findAncestor(local.declarations[0], ts.isImportDeclaration)?.moduleSpecifier;
      return (from ? `import(${from.getText()}).${symbol.name}` : name.getText()) + typeArguments;
    }
    if (this.#expanding.has(symbol)) return 'unknown';
    const inner = this.#bind(symbol, node.typeArguments, new Map(scope));
    this.#expanding.add(symbol);
    const text = this.#expand(symbol, inner);
    this.#expanding.delete(symbol);
    return text;
  }

  /** Writes out a type that is not exported. */
  #expand(symbol, scope) {
    const checker = this.#checker;
    const [node] = symbol.declarations;
    const type = checker.getDeclaredTypeOfSymbol(symbol);
    if (!node.typeParameters && this.#names.has(type.symbol)) {
      const typeArguments = (type.typeArguments ?? []).slice(0, type.target?.typeParameters?.length);
      return this.#names.get(type.symbol) + angled(typeArguments.map((each) => checker.typeToString(each)));
    }
    if (ts.isTypeAliasDeclaration(node))
      return this.#literals(node.type) ?? `(${this.#text(node.type, scope)})`;
    this.#bases(symbol, scope);
    const fields = Object.entries(this.#members(type, scope)).map(
      ([key, text]) => ` ${key}: ${Array.isArray(text) ? text.map(grouped).join(' & ') : text};`,
    );
    return `{${fields.join('')} }`;
  }
}
