// Checks that the seeded faults still fit the source. `npm run seed-faults` checks that each is caught.
import { join } from 'node:path';
import ts from 'typescript';
import { root, slow, test } from '../../support/harness.js';
import { faults } from './faults.js';
import { applyFault, findMarkers, markersIn } from './markers.js';
import { remove, swapOperator } from './mutations.js';
import { scenarios } from './scenarios/index.js';

const markers = findMarkers(root);
const markersOf = (text) => markersIn([['sample.ts', text]]);

/** TypeScript's errors for a name or a property that does not exist, or that is used before its declaration. */
const UNKNOWN_NAME = [2304, 2339, 2448, 2551, 2552, 2662, 2663, 18004];

test('the faults use every marker, and no marker that is missing', (t) => {
  const used = new Set(Object.values(faults).flatMap((fault) => fault.markers));
  t.deepEqual([...markers.keys()].sort(), [...used].sort());
});

test('each fault names a scenario', (t) => {
  for (const [name, { scenario }] of Object.entries(faults)) t.true(Object.hasOwn(scenarios, scenario), name);
});

slow(test)('each fault changes the code, which still compiles with no unknown name', (t) => {
  // Each faulty file is given a new name beside its original, so that one program checks them all.
  const copies = new Map();
  for (const [name, fault] of Object.entries(faults)) {
    const { path, original, faulty } = applyFault(fault, markers);
    t.true(faulty !== original, name);
    copies.set(path.replaceAll('\\', '/').replace(/ts$/, `${copies.size}.ts`), { name, faulty });
  }

  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), ts.sys.readFile);
  const { options, fileNames } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => copies.get(path)?.faulty ?? ts.sys.readFile(path);
  const globals = fileNames.filter((path) => path.endsWith('.d.ts'));
  const program = ts.createProgram([...copies.keys(), ...globals], options, host);
  for (const [path, { name }] of copies) {
    const file = program.getSourceFile(path);
    const errors = [
      ...program.getSyntacticDiagnostics(file),
      ...program.getSemanticDiagnostics(file).filter(({ code }) => UNKNOWN_NAME.includes(code)),
    ];
    const messages = errors.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'));
    t.deepEqual(messages, [], name);
  }
});

test('a marker marks the next statement, or the next expression up to && or ||', (t) => {
  const found = markersOf(`
    // @fault statement
    // Another comment.
    if (/* @fault first */ a(1) < 2 && /* @fault second */ b.c() || d) e(/* @fault argument */ f + 1, g);
    h();`);
  t.regex(found.get('statement').getText(), /^if .* g\);$/);
  t.deepEqual(
    ['first', 'second', 'argument'].map((name) => found.get(name).getText()),
    ['a(1) < 2', 'b.c()', 'f + 1'],
  );
});

test('a marker that is repeated, misplaced, missing or ambiguous is refused', (t) => {
  t.throws(() => markersOf('// @fault x\na();\n// @fault x\nb();'), { message: /sample.ts:3: .* already/ });
  t.throws(() => markersOf('a(); // @fault x\nb();'), { message: /a line of its own/ });
  t.throws(() => markersOf('{\n// @fault x\n}\nb();'), { message: /No statement follows/ });

  const found = markersOf('// @fault x\nif (a < b && b < c) d();');
  t.throws(() => applyFault({ mutation: remove, markers: ['y'] }, found), { message: /no marker/ });
  t.throws(() => applyFault({ mutation: swapOperator('<', '<='), markers: ['x'] }, found), {
    message: /Expected one <, but found 2/,
  });
});
