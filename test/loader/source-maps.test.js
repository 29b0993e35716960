import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { install, pack, printing } from '../support/package/user-project.js';
import { test } from '../support/harness.js';

const FLAG = '--enable-source-maps';

let project;
test.before(async () => {
  project = await install(await pack());
  project.env = { ...project.env, NODE_DISABLE_COMPILE_CACHE: '', NODE_V8_COVERAGE: '' };
});

/** The frames of a stack trace that are in the package. `code` is the text from the frame's position to the end of its line. */
function ownFrames(stack) {
  const frames = stack.matchAll(
    /^ +at (?:async )?(?:(.*?) \()?(.*node_modules.escapement.*?):(\d+):(\d+)\)?(?: \{)?$/gm,
  );
  return Array.from(frames, ([, name, place, line, column]) => {
    const file = place.startsWith('file:') ? fileURLToPath(place) : place;
    const lines = readFileSync(file, 'utf8').split('\n');
    return { name, file, code: lines[line - 1].slice(column - 1) };
  });
}

/** Every frame of the package must be at a call in a TypeScript file, and the innermost at the creation of the error. */
function checkMapped(t, stack, message) {
  const frames = ownFrames(stack);
  t.regex(frames[0]?.code ?? '', /^new \w*Error\(/, `${message}: ${stack}`);
  for (const { file, code } of frames) {
    t.regex(file, /escapement.(packages|workers).*\.ts$/, message);
    t.regex(code, /^(new |await |super\(|[#\w]+(<.*>)?(\?\.|!)?\(|\()/, `${message}: ${file}`);
  }
  return frames;
}

/** A program that prints the stack of an error from the runtime: on the main thread, on a thread and on a lane. */
const stacksProgram = (load, url) => `${load('isMainThread', 'node:worker_threads')}
  ${load('AsyncEvent, AsyncEventHandler, RealtimeThread, RTEventBuffer, task', 'escapement')}
  const stackOf = task(${url}, () => {
    try { new RTEventBuffer({ noSuchOption: 1 }); } catch ({ stack }) { return stack; }
  });
  const post = task(${url}, (out) => out.post(stackOf()));
  if (isMainThread) {
    const [out, event] = [new RTEventBuffer(), new AsyncEvent()];
    event.addHandler(new AsyncEventHandler(post, { args: [out] }));
    event.fire();
    console.log(JSON.stringify([stackOf(), new RealtimeThread(stackOf).start().join(), out.fetch()]));
  }`;

const PROGRAMS = {
  'stacks.mjs': stacksProgram((names, path) => `import { ${names} } from '${path}';`, 'import.meta.url'),
  // Without a URL, task() finds the module by skipping the runtime's frames.
  'stacks.cjs': stacksProgram((names, path) => `const { ${names} } = require('${path}');`, 'undefined'),
};

const stacksOf = async (...args) => JSON.parse(await project.must(process.execPath, ...args));

for (const [name, source] of Object.entries(PROGRAMS)) {
  test(`${name}: with the flag, every thread's stack names the TypeScript source, with and without the cache`, async (t) => {
    project.write(name, source);
    const cache = project.at('node_modules/escapement/dist/.cache');
    rmSync(cache, { recursive: true, force: true });
    for (const run of ['compiled', 'cached']) {
      for (const stack of await stacksOf(FLAG, name)) {
        const constructor = checkMapped(t, stack, run).find((frame) => frame.name === 'new RTEventBuffer');
        t.regex(readFileSync(constructor.file, 'utf8'), /^export class RTEventBuffer\b/m);
      }
      t.is(readdirSync(cache).length, 1);
    }
  });

  test(`${name}: without the flag, a stack gives the lines of the image file`, async (t) => {
    for (const stack of await stacksOf(project.write(name, source))) {
      const frames = ownFrames(stack);
      t.deepEqual([...new Set(frames.map(({ file }) => file.split(sep).at(-1)))], ['escapement-runtime.cjs']);
      t.regex(frames[0].code, /^new TypeError\(/);
      t.true(frames.some((frame) => frame.name === 'new RTEventBuffer'));
    }
  });
}

test('the map is followed where eval is forbidden', async (t) => {
  const program = project.write('stacks.mjs', PROGRAMS['stacks.mjs']);
  for (const stack of await stacksOf(FLAG, '--disallow-code-generation-from-strings', program))
    checkMapped(t, stack, 'no eval');
});

test('each other entry point has a map, by import and by require', async (t) => {
  const calls = {
    analysis: 'analyze(1)',
    interop: 'toReadable(1)',
    nats: 'nats(1)',
    testing: 'injectFaults(1)',
  };
  for (const [entry, call] of Object.entries(calls)) {
    for (const load of ['await import', 'require']) {
      const source = `(async () => (${load}('escapement/${entry}')).${call})().catch(({ stack }) => console.log(stack));`;
      const stack = await project.must(process.execPath, FLAG, project.write('entry.cjs', source));
      const [called] = call.split('(');
      const frame = checkMapped(t, stack, `${load} ${entry}`).at(-1);
      t.regex(readFileSync(frame.file, 'utf8'), new RegExp(`^export (async )?function ${called}\\b`, 'm'));
    }
  }
});

test("the explorer's threads follow the maps of both images", async (t) => {
  const source = `import { isMainThread } from 'node:worker_threads';
    import { RTEventBuffer } from 'escapement';
    import { explore, scenario } from 'escapement/testing';
    const broken = scenario(import.meta.url, { setup() {}, tasks: { a() {}, b: () => new RTEventBuffer(1) } });
    if (isMainThread) console.log((await explore(broken).catch((error) => error)).cause.stack);`;
  const stack = await project.must(process.execPath, FLAG, project.write('explore.mjs', source));
  t.regex(checkMapped(t, stack, 'explorer').at(-1).file, /packages.testing.explore/);
});

test('the command has a map', async (t) => {
  project.write('trace.cjs', 'console.log = () => process.stdout.write(new Error().stack);');
  const cli = 'node_modules/escapement/dist/cli.js';
  const [frame] = ownFrames(
    await project.must(process.execPath, FLAG, '--require=./trace.cjs', cli, '--version'),
  );
  t.true(frame.file.endsWith(['packages', 'cli', 'main.ts'].join(sep)));
  t.regex(frame.code, /^log\(.*version/);
});

test('the package has every source file that its maps name, except those of dependencies', (t) => {
  const dist = pathToFileURL(project.at('node_modules/escapement/dist/'));
  const sources = readdirSync(dist)
    .filter((name) => name.endsWith('.map'))
    .flatMap((name) => JSON.parse(readFileSync(new URL(name, dist), 'utf8')).sources)
    .filter((source) => !source.includes('node_modules'));
  t.true(sources.length > 100);
  for (const source of sources) t.notThrows(() => readFileSync(new URL(source, dist)));
});

test("with the flag, a TypeScript module's tasks are told apart by their lines", async (t) => {
  const source = `import { isMainThread } from 'node:worker_threads';
    import { RealtimeThread, task } from 'escapement';
    const constant = (n: number) => task(import.meta.url, () => n);
    const one = constant(1);
    const two = constant(2);
    if (isMainThread) console.log([two, one].map((each) => new RealtimeThread(each).start().join()).join());`;
  t.deepEqual(
    await project.node(FLAG, '--import=tsx', project.write('lines.mts', source)),
    printing('2,1\n'),
  );
});
