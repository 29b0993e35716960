/**
 * Finds the changes since a release that would break its users.
 *
 * Each member is compared by itself, and in both versions an exported name means today's type. So private members, which
 * make a class nominal, do not get in the way. Parameter lists are compared as tuples, because TypeScript lets a method's
 * parameter narrow or go.
 *
 * An input, which users give to the package, may only widen. An output, which they get from it, may only narrow. In
 * either, a union of strings may gain members and may lose none, and an object may lose no field.
 */
import ts from 'typescript';
import { compile, parseType } from './compiler.js';

/** Returns a line for each break. `before` and `after` are from `readApi()`, and `folder` is the package that `after` lists. */
export function findBreaks(before, after, folder) {
  const breaks = [];
  for (const [list, names] of Object.entries(before.names))
    for (const name of names) if (!after.names[list]?.includes(name)) breaks.push(`${list}: ${name} is gone`);

  const directions = directionsOf(before.declarations);
  const changes = [];
  for (const [name, old] of Object.entries(before.declarations)) {
    const now = after.declarations[name];
    if (now === undefined) breaks.push(`${name}: is gone`);
    else compareDeclaration(name, old, now, directions.get(name), breaks, changes);
  }
  const assignable = checkTypes(
    changes.flatMap(({ candidates }) => candidates.flat()),
    after,
    folder,
  );
  for (const { message, candidates } of changes)
    if (!candidates.some((pairs) => pairs.every((pair) => assignable.has(pair)))) breaks.push(message);
  return breaks;
}

/** Whether each declaration is an 'input', an 'output' or both, found by following references from the exported values. */
function directionsOf(declarations) {
  const directions = new Map(Object.keys(declarations).map((name) => [name, new Set()]));
  const mark = (name, direction) => {
    if (directions.get(name).has(direction)) return;
    directions.get(name).add(direction);
    const { kind, members } = declarations[name];
    // A listener that the package hands back does not turn its event into an input.
    const skipsParameters = kind === 'type' && direction === 'output';
    const visit = (node, way) => {
      const isParameter = ts.isParameter(node) || ts.isTypeParameterDeclaration(node);
      if (isParameter && skipsParameters) return;
      const target = ts.isTypeReferenceNode(node) && node.typeName.getText();
      if (declarations[target]?.kind === 'type') mark(target, way);
      node.forEachChild((child) => visit(child, isParameter ? opposite(way) : way));
    };
    for (const text of Object.values(members).flat()) visit(parseType(text), direction);
  };
  for (const [name, { kind }] of Object.entries(declarations)) if (kind === 'value') mark(name, 'output');
  for (const [name, found] of directions) if (found.size === 0) mark(name, 'input');
  return directions;
}

const opposite = (direction) => (direction === 'input' ? 'output' : 'input');

/** By name, with 'static ' before that of a static member. */
function membersOf({ members }) {
  return new Map(
    Object.entries(members).map(([key, type]) => {
      const modifiers = key.split(' ');
      const last = modifiers.pop();
      const name = (modifiers.includes('static') ? 'static ' : '') + last.replace(/\?$/, '');
      return [name, { modifiers, isOptional: last.endsWith('?'), type }];
    }),
  );
}

/**
 * Adds to `breaks` what is plain from the listing, and to `changes` what the compiler must judge. A change is harmless if
 * it has a candidate, such as an overload, whose pairs of types are all assignable.
 */
function compareDeclaration(name, old, now, directions, breaks, changes) {
  for (const base of old.kind === 'value' ? (old.bases ?? []) : [])
    if (!now.bases?.includes(base)) breaks.push(`${name}: no longer extends ${base}`);

  const [oldMembers, newMembers] = [membersOf(old), membersOf(now)];
  for (const [member, { modifiers, isOptional }] of newMembers) {
    const isRequired = modifiers.includes('abstract') || (directions.has('input') && !isOptional);
    if (isRequired && !oldMembers.has(member) && member !== 'constructor')
      breaks.push(`${name} ${member}: is new and required`);
  }

  const outer = [old, now].map(({ typeParameters = '' }) => typeParametersOf(`${typeParameters}() => void`));
  if (outer[0].some((parameter, i) => parameter.default && !outer[1][i]?.default))
    breaks.push(`${name}: a type parameter has lost its default`);
  const anyType = { name, outer, direction: 'input', texts: ['unknown', 'unknown'] };
  changes.push({ message: `${name}: its type parameters have narrowed`, candidates: [[anyType]] });

  for (const [member, was] of oldMembers) {
    const is = newMembers.get(member);
    const report = (what) => breaks.push(`${name} ${member}: ${what}`);
    if (is === undefined) {
      report('is gone');
      continue;
    }
    const isAdded = (modifier) => is.modifiers.includes(modifier) && !was.modifiers.includes(modifier);
    for (const modifier of ['protected', 'abstract', 'readonly'].filter(isAdded))
      report(`is now ${modifier}`);
    if (directions.has('input') && was.isOptional && !is.isOptional) report('is now required');
    if (directions.has('output') && !was.isOptional && is.isOptional) report('is now optional');

    const ways = directionsOfMember(old, member, was, directions);
    const scope = { name, outer: member.startsWith('static ') ? [[], []] : outer };
    for (const oldText of [was.type].flat()) {
      changes.push({
        message: `${name} ${member}: was ${oldText}, and is now ${[is.type].flat().join(' or ')}`,
        candidates: [is.type]
          .flat()
          .map((newText) => ways.flatMap((way) => pairsOf([oldText, newText], way, scope))),
      });
    }
  }
}

function directionsOfMember({ kind }, name, { type, modifiers }, directions) {
  // Users implement the methods of an input, even one that the package hands back to them.
  if (Array.isArray(type)) return directions.has('input') ? ['input'] : ['output'];
  const isWritableField = kind === 'value' && !/^(static |\()/.test(name) && !modifiers.includes('readonly');
  return isWritableField ? ['input', 'output'] : [...directions];
}

const typeParametersOf = (signature) => [...(parseType(signature).typeParameters ?? [])];

/** A function gives one pair for its parameters and one for its result. Each array here holds the old and then the new. */
function pairsOf(texts, direction, scope) {
  const nodes = texts.map(parseType);
  if (!nodes.every(ts.isFunctionTypeNode)) return [{ ...scope, direction, texts }];
  const inner = texts.map(typeParametersOf);
  const element = ({ dotDotDotToken, questionToken, type }) =>
    `${dotDotDotToken ? '...' : ''}(${type.getText()})${questionToken ? '?' : ''}`;
  const tuples = nodes.map(({ parameters }) => `[${parameters.map(element).join(', ')}]`);
  // Users' own functions may ignore parameters, so the package may pass them more.
  if (direction === 'input')
    tuples[0] = tuples[0].replace(/(, )?\]$/, (end) => padding(nodes, element) + end);
  return [
    { ...scope, inner, direction: opposite(direction), texts: tuples },
    { ...scope, inner, direction, texts: nodes.map(({ type }) => type.getText()) },
  ];
}

/** The parameters that only the new signature has, as the rest of a tuple. */
function padding([old, now], element) {
  const added = now.parameters.slice(old.parameters.length).map(element);
  return added.map((each, i) => (old.parameters.length + i > 0 ? `, ${each}` : each)).join('');
}

/**
 * Declares the two types of a pair as the parameters of one function, with the same type arguments. `outer` holds the
 * type parameters of the declaration, and `inner` those of the method. Any that are new take their defaults.
 */
function sourceOf({ name, outer, inner = [[], []], texts }) {
  const list = (parts) => (parts.length === 0 ? '' : `<${parts.join(', ')}>`);
  const nameOf = (node) => node.name.text;
  const bounded = (node) => nameOf(node) + (node.constraint ? ` extends ${node.constraint.getText()}` : '');
  const withDefault = (node) => bounded(node) + (node.default ? ` = ${node.default.getText()}` : '');
  const given = [...outer[0], ...inner[0]];
  const kept = [outer, inner].flatMap(([old, now]) => now.slice(0, old.length));
  const added = [outer, inner].flatMap(([old, now]) => now.slice(old.length));
  const [oldText, newText] = texts.map((text) => text.replace(/\bthis\b/g, 'This'));
  const self =
    oldText + newText === texts.join('') ? 'This' : `This extends ${name}${list(outer[0].map(nameOf))}`;
  return (
    `{ type After${list(['This', ...kept.map(bounded), ...added.map(withDefault)])} = ${newText}; ` +
    `function pair${list([self, ...given.map(bounded)])}` +
    `(before: ${oldText}, after: After${list(['This', ...given.map(nameOf)])}) {} }`
  );
}

/** Returns the pairs whose new type can stand in for the old one. */
function checkTypes(pairs, api, folder) {
  const imports = new Map();
  for (const [list, names] of Object.entries(api.names)) {
    const specifier = /^types by (?:import|require) of (.*)/.exec(list)?.[1];
    for (const name of specifier ? names : [])
      if (!imports.has(name)) imports.set(name, `import type { ${name} } from '${specifier}';`);
  }
  const source = [...pairs.map(sourceOf), ...imports.values()].join('\n');
  const { program, checker, files } = compile(folder, { 'pairs.mts': source });
  const [file] = files;
  const errors = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
  const badLines = new Set(errors.map(({ start }) => file.getLineAndCharacterOfPosition(start).line));
  const isAssignable = (pair, line) => {
    if (badLines.has(line)) return false;
    const { parameters } = file.statements[line].statements.at(-1);
    const [old, now] = parameters.map(({ type }) => checker.getTypeFromTypeNode(type));
    if (losesPart(checker, old, now)) return false;
    if (pair.direction === 'input') return checker.isTypeAssignableTo(old, now);
    if (now.flags & ts.TypeFlags.Any) return (old.flags & (ts.TypeFlags.Any | ts.TypeFlags.Unknown)) !== 0;
    const hasStrings = old.isUnion() && old.types.some((member) => member.isStringLiteral());
    return (
      old.flags & ts.TypeFlags.Void ||
      unionOf(now).every(
        (member) => (hasStrings && member.isStringLiteral()) || checker.isTypeAssignableTo(member, old),
      )
    );
  };
  return new Set(pairs.filter(isAssignable));
}

const unionOf = (type) => (type.isUnion() ? type.types : [type]);

/** Assignability misses these: a string that has left a union in an output, and an optional field that has gone. */
function losesPart(checker, old, now, depth = 0) {
  if (old === now || depth > 4) return false;
  const loses = (oldPart, newPart) => losesPart(checker, oldPart, newPart, depth + 1);
  return unionOf(old).some((member) => {
    if (member.isStringLiteral()) return !checker.isTypeAssignableTo(member, now);
    if (checker.isArrayType(member) || checker.isTupleType(member)) {
      const others =
        checker.isArrayType(now) || checker.isTupleType(now) ? checker.getTypeArguments(now) : [];
      return checker.getTypeArguments(member).some((part, i) => i < others.length && loses(part, others[i]));
    }
    if (!(member.flags & ts.TypeFlags.Object) || now.flags & (ts.TypeFlags.Any | ts.TypeFlags.Unknown))
      return false;
    if (unionOf(now).includes(member)) return false;
    return member.getProperties().some((field) => {
      const kept = unionOf(now).flatMap((other) =>
        other.getProperties().filter((each) => each.escapedName === field.escapedName),
      );
      return kept.every((each) => loses(checker.getTypeOfSymbol(field), checker.getTypeOfSymbol(each)));
    });
  });
}
