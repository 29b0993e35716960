// What the pages say outside their code: links, source paths, lists of methods, and limits.
import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import test from 'ava';
import * as api from 'escapement';
import { root } from '../support/helpers.js';
import { pages, readPage } from '../support/docs/pages.js';

/** As GitHub makes them: a heading that comes again gets a number. */
function anchorsOf(page) {
  const slugs = readPage(page).headings.map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, at) => {
    const earlier = slugs.slice(0, at).filter((each) => each === slug).length;
    return earlier === 0 ? slug : `${slug}-${earlier}`;
  });
}

/** A page's links to files in the repository. */
function linksOf(page) {
  const prose = readPage(page).prose.replace(/`[^`\n]*`/g, '');
  return [...prose.matchAll(/\]\(([^)\s]+)|^\[[^\]]+\]: (\S+)/gm)]
    .map(([, inline, reference]) => inline ?? reference)
    .filter((link) => !/^[a-z]+:/.test(link))
    .map((link) => {
      const [path, anchor] = link.split('#');
      return { link, anchor, file: path === '' ? page : posix.join(posix.dirname(page), path) };
    });
}

test('every link leads to a file, and to a heading if it names one', (t) => {
  const works = ({ file, anchor }) =>
    existsSync(join(root, file)) && (anchor === undefined || anchorsOf(file).includes(anchor));
  const broken = pages.flatMap((page) =>
    linksOf(page).flatMap((each) => (works(each) ? [] : [`${page}: ${each.link}`])),
  );
  t.deepEqual(broken, []);
});

test('the README links to every other page', (t) => {
  const linked = ['README.md', ...linksOf('README.md').map(({ file }) => file)];
  t.deepEqual(
    pages.filter((page) => !linked.includes(page)),
    [],
  );
});

/** The words in a page's backticks that have a slash, except for the files that `npm run coverage` writes. */
function pathsOf(page) {
  return [...readPage(page).prose.matchAll(/`([^`]+)`/g)]
    .flatMap(([, code]) => code.split(/\s+/))
    .filter((word) => /^[\w.-]+\/[\w./-]*$/.test(word) && !word.startsWith('coverage/'));
}

test("every path that the contributors' pages name exists, in the root or in packages/", (t) => {
  const exists = (path) => existsSync(join(root, path)) || existsSync(join(root, 'packages', path));
  for (const page of ['CONTRIBUTING.md', 'docs/architecture.md', 'docs/internals.md']) {
    const paths = pathsOf(page);
    t.not(paths.length, 0, page);
    t.deepEqual(
      paths.filter((path) => !exists(path)),
      [],
      page,
    );
  }
});

/** For an abstract class, a subclass that has its methods. */
const CONCRETE = { Scheduler: 'PriorityScheduler' };

test('each class has the methods that from-java.md lists for it', (t) => {
  const rows = [
    ...readPage('docs/from-java.md').prose.matchAll(/^\| \[`(\w+)`\].*\| (?:Lund|Lea|RTSJ) +\|(.*)\|$/gm),
  ];
  const missing = rows.flatMap(([, name, methods]) => {
    const type = api[CONCRETE[name] ?? name];
    return methods
      .match(/\w+/g)
      .filter((method) => typeof (type.prototype[method] ?? type[method]) !== 'function')
      .map((method) => `${name}.${method}`);
  });
  t.deepEqual([rows.length, missing], [6, []]);
});

const UNITS = { MiB: 2 ** 20, GiB: 2 ** 30, TiB: 2 ** 40 };

const nested = (depth) => (depth === 0 ? 1 : [nested(depth - 1)]);
const stage = (options) => api.pipeline([]).map(api.task.from(import.meta.url), options);

/**
 * Calls that take a limit's value, for the limits that are quick to reach. Each key is the start of a row in
 * guarantees.md.
 */
const TRIALS = {
  "A buffer's `maxSize`": [(n) => new api.RTEventBuffer(n), (capacity) => stage({ capacity })],
  "A buffer's or a pipeline's": [
    (maxBytes) => new api.RTEventBuffer(1, { maxBytes }),
    (maxBytes) => api.pipeline([], { maxBytes }),
  ],
  Nesting: [(n) => new api.RTEventBuffer().post(nested(n)), (n) => api.share(nested(n))],
  "A stage's `workers`": [(workers) => stage({ workers }), (cores) => api.configure({ cores })],
  '`lanes`': [(lanes) => api.configure({ lanes })],
  '`maxHeapBytes`': [
    (maxHeapBytes) => new api.MemoryParameters({ maxHeapBytes }),
    (maxHeapBytes) => new api.Pool({ maxHeapBytes }),
  ],
  "A pool's `workers`": [
    (workers) => new api.Pool({ workers }),
    (minWorkers) => new api.Pool({ minWorkers }),
  ],
  "A pool's `maxQueue`": [(maxQueue) => new api.Pool({ maxQueue })],
  "A pool's `concurrency`": [(concurrency) => new api.Pool({ concurrency })],
  "A pool's name": [(n) => new api.Pool({ name: 'x'.repeat(n) })],
  'A `Semaphore`': [(n) => new api.Semaphore(n), (n) => new api.CountDown(n)],
  'A `CyclicBarrier`': [(n) => new api.CyclicBarrier(n)],
  'A priority': [(n) => new api.PriorityParameters(n), (priority) => new api.Pool({ priority })],
  'The length of a queue': [(n) => new api.AperiodicParameters().setInitialArrivalTimeQueueLength(n)],
  "A handler's name": [(n) => api.AsyncEventHandler.local(() => {}, { name: 'x'.repeat(n) })],
  "A happening's name": [(n) => api.registerHappening('x'.repeat(n), new EventTarget(), 'x')()],
};

const rows = readPage('docs/guarantees.md')
  .prose.split('\n')
  .map((line) => line.split(/ *\| */).slice(1, -1));

test('limits are where guarantees.md puts them, and give its errors', (t) => {
  for (const [start, trials] of Object.entries(TRIALS)) {
    const [, limit, past] = rows.find(([what]) => what?.startsWith(start));
    const [, figure, unit] = [...limit.matchAll(/([\d,]+) ?(\wiB)?/g)].at(-1);
    const max = Number(figure.replaceAll(',', '')) * (UNITS[unit] ?? 1);
    const error = {
      code: /ERR_\w+/.exec(past)[0],
      name: past.includes('TypeError') ? 'TypeError' : 'RangeError',
    };
    for (const trial of trials) {
      t.notThrows(() => trial(max), start);
      t.throws(() => trial(max + 1), error, start);
    }
  }
});
