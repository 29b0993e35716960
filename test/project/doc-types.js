// Type-checks programs of the manual against the built declarations.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { writeProgram } from '../support/docs/runner.js';
import { root } from '../support/helpers.js';

const ts = createRequire(import.meta.url)('typescript'); // An import would first scan all of it for exports.

const { options } = ts.convertCompilerOptionsFromJson(
  {
    target: 'ES2023',
    lib: ['ES2024', 'ESNext.Disposable'],
    module: 'NodeNext',
    types: ['node'],
    strict: true,
    checkJs: true,
    allowImportingTsExtensions: true,
    skipLibCheck: true,
    noEmit: true,
  },
  root,
);

/**
 * JavaScript may leave out the types of parameters, of caught errors and of a buffer's items. One compiler has one set of
 * options, so those errors are dropped afterwards.
 */
const UNTYPED = /implicitly has (an |return )?(type )?'any|is of type 'unknown'/;

/** Checks programs in one run of the compiler, and returns each error as `page:line: message`. */
export function typeErrors(t, checked) {
  const files = new Map(
    checked.flatMap((program) => {
      const folder = writeProgram(t, program);
      return program.files.map((file) => [join(folder, file.name), file]);
    }),
  );
  const host = {
    ...ts.createCompilerHost(options),
    jsDocParsingMode: ts.JSDocParsingMode.ParseForTypeErrors,
  };
  const compiler = ts.createProgram([...files.keys()], options, host);
  return [...files].flatMap(([path, { name, page, line }]) => {
    const source = compiler.getSourceFile(path);
    return [...compiler.getSyntacticDiagnostics(source), ...compiler.getSemanticDiagnostics(source)]
      .map(({ start, messageText }) => ({
        at: line + source.getLineAndCharacterOfPosition(start).line,
        message: ts.flattenDiagnosticMessageText(messageText, '\n'),
      }))
      .filter(({ message }) => !(name.endsWith('js') && UNTYPED.test(message)))
      .map(({ at, message }) => `${page}:${at}: ${message}`);
  });
}
