// The benchmarks run, check their answers and can be published. No figure is judged here.
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { analysisCases } from '../../build/native-free-bench/analysis/cases.js';
import { bytesAllocatedBy } from '../../build/native-free-bench/costs/allocation.js';
import { costCases } from '../../build/native-free-bench/costs/cases.js';
import { fastestOf, measure, takeSample } from '../../build/native-free-bench/measure.js';
import { poolRateCases } from '../../build/native-free-bench/pool/cases.js';
import { forkJoin } from '../../build/native-free-bench/pool/fork-join.js';
import { openOurs, peerPools } from '../../build/native-free-bench/pool/pools.js';
import { callsWithWaiting } from '../../build/native-free-bench/pool/queue-length.js';
import * as poolSides from '../../build/native-free-bench/pool/sides.js';
import { cases } from '../../build/native-free-bench/rates/cases.js';
import * as items from '../../build/native-free-bench/rates/items.js';
import { timingCases } from '../../build/native-free-bench/scheduling/cases.js';
import { syncCases } from '../../build/native-free-bench/sync/cases.js';
import { isDeep, root, run, slow, test } from '../support/harness.js';

const script = (name, ...args) => run(process.execPath, [`build/native-free-bench/${name}.js`, ...args]);

function scratch(t) {
  const folder = mkdtempSync(join(tmpdir(), 'escapement-bench-'));
  t.teardown(() => rmSync(folder, { recursive: true }));
  return folder;
}

slow(test)('each side of each rate gets the right answer', async (t) => {
  const tried = new Set();
  for (const { name, ours, peers, unit, oneCore } of cases) {
    if (oneCore) continue; // Other cases have the same sides.
    const count = name === 'Cold start' ? 1 : unit === 'time' ? 5 : items.BATCH + 3;
    for (const start of [ours, ...peers.filter((peer) => !peer.skipReason?.()).map((peer) => peer.start)]) {
      if (tried.has(start)) continue;
      tried.add(start);
      const side = await start();
      await t.notThrowsAsync(takeSample(side, count).finally(side.close), name);
    }
  }
});

const { blockingCalls, movingCalls, objectCalls, singleCalls, synckitCalls, trivialCalls, twoMsCalls } =
  poolSides;

// The deep run covers all of the pool's cases through the command.
slow(test)('our pool and its peers get the right answers', async (t) => {
  const starts = [openOurs, ...Object.values(peerPools)].flatMap((open) =>
    [objectCalls, movingCalls].map((side) => () => side(open)),
  );
  for (const start of [...starts, blockingCalls, synckitCalls, () => callsWithWaiting(10)]) {
    const side = start();
    await t.notThrowsAsync(takeSample(side, 25).finally(side.close));
  }
  t.like(await forkJoin(1, 0.015), [{ name: 'Pool, sort 1000, depth 10' }]);
});

test('a pool that returns its argument, or copies where it should move, gives wrong answers', async (t) => {
  const open = () => ({
    run: async (argument) => argument,
    runMoving: async (numbers) => numbers.map((n) => n + 0.5),
  });
  for (const side of [trivialCalls, singleCalls, objectCalls, twoMsCalls, movingCalls])
    await t.throwsAsync(takeSample(side(open), 2), { message: /Wrong answer: 0 of 2/ });
});

(isDeep ? test : test.skip)('deep run: each timing case gives its rows', async (t) => {
  // Skipped here: the deep run covers these cases and the admitted sets through the command, in the next test.
  const isSlow = ({ name }) => /^(Under load|Scale|Inversion|Analyze 1000)/.test(name);
  for (const benchCase of [...costCases, ...timingCases, ...syncCases, ...analysisCases]) {
    if (isSlow(benchCase)) continue;
    const rows = await benchCase.run(1, 2);
    t.true(rows.length > 0, benchCase.name);
    t.notRegex(rows.map(({ ours, peer }) => `${ours} ${peer}`).join(), /NaN/, benchCase.name);
  }
});

slow(test)('the command prints the cases that were picked, and writes them as JSON', async (t) => {
  const path = join(scratch(t), 'run.json');
  const picked = isDeep ? [] : ['one core, round'];
  const { code, stdout } = await script('main', ...picked, '--rounds=1', '--round-ms=5', '--json', path);
  const { format, node, rates, timings } = JSON.parse(readFileSync(path, 'utf8'));
  t.deepEqual([code, format, node], [0, 1, process.versions.node]);
  t.deepEqual(
    [rates.length, timings.length > 0],
    [isDeep ? [...cases, ...poolRateCases].flatMap(({ peers }) => peers).length : 1, isDeep],
  );
  t.regex(stdout, /^One core, round trip .*(1× (met|MISSED)|did not run: needs taskset)$/m);
});

const fake = (sampleFor) => () => ({ run: sampleFor, close: async () => {} });
const taking = (itemMs) =>
  fake((count) => ({ correct: count, elapsedMs: count * itemMs, cpuMs: 2 * count * itemMs }));

test('a ratio is our rate over the peer’s, and a peer that cannot run says why', async (t) => {
  const peers = [
    { name: 'absent', skipReason: () => 'needs luck' },
    { name: 'slow', start: taking(4) },
  ];
  const [absent, slower] = await measure({ name: 'Case', ours: taking(1), peers }, 2, 64);
  t.is(absent.skipped, 'needs luck');
  t.deepEqual(slower.figures, {
    ours: { perSecond: 1000, cpuNsPerItem: 2e6 },
    theirs: { perSecond: 250, cpuNsPerItem: 8e6 },
    ratios: [4, 4],
  });
});

test("the fastest of a peer's settings is kept, and the others are closed", async (t) => {
  for (const times of [
    [1, 2, 4],
    [4, 1, 2],
    [2, 4, 1],
  ]) {
    const closed = [];
    const sides = times.map((ms) => ({ ...taking(ms)(), close: async () => closed.push(ms) }));
    t.is(await fastestOf(sides, 64), sides[times.indexOf(1)]);
    t.deepEqual(closed.sort(), [2, 4]);
  }
});

test('a wrong answer is caught, on either side and in any field', async (t) => {
  const lossy = fake((count) => count - 1);
  for (const [ours, start] of [
    [lossy, taking(1)],
    [taking(1), lossy],
  ])
    await t.throwsAsync(measure({ ours, peers: [{ start }] }, 1, 1), { message: /Wrong answer/ });
  for (const [item, valueOf] of [
    [items.messageFor(5), items.valueOf],
    [items.pointFor(5), items.valueOfPoint],
  ]) {
    t.is(valueOf(item), 5.5);
    for (const field of Object.keys(item)) t.not(valueOf({ ...item, [field]: 0 }), 5.5, field);
  }
  t.is(items.countCorrectInBatch(Float64Array.of(3.5, 5.5, 4.5), 3, 3), 1);
  t.false(items.isBlock(items.blockFor(1), 2));
  t.false(items.isBlock(items.blockFor(61).with(1000, 255), 61));
  const onlyStamps = items
    .blockFor(60)
    .map((byte, at) => ((at + 1) % 4096 < 2 ? items.blockFor(61)[at] : byte));
  t.false(items.isBlock(onlyStamps, 61));
});

test('garbage counts as allocated, even when it has been collected', (t) => {
  const [count, latest] = [2_000_000, []];
  const bytes = bytesAllocatedBy(() => {
    for (let i = 0; i < count; i++) latest[i & 7] = { i };
  });
  t.true(bytes / count >= 16, `${bytes} bytes`);
});

function sampleRun(node, ratio) {
  const speed = (perSecond) => ({ perSecond, cpuNsPerItem: 50 });
  const figures = { ours: speed(ratio * 1e6), theirs: speed(1e6), ratios: [ratio / 2, ratio, 2 * ratio] };
  const rates = [
    ...['SPSC f64', 'Small object', 'Pipeline, trivial task'].map((name) => ({
      name,
      peer: 'piscina',
      must: 4,
      aim: 5,
      figures,
    })),
    { name: 'Other', peer: 'C ring', skipped: 'needs cc' },
  ].map((row) => ({ unit: 'items', ...row }));
  const missed = { target: 'under 1%', met: false };
  const timings = [
    { name: 'Costs, waiter', rows: [{ name: 'Waiter', ours: `${ratio}%`, ...missed }] },
    { name: 'Analyze 100', rows: [{ name: 'Analyze 100', ours: `${ratio} ms`, peer: '(slowest set 9 ms)' }] },
    {
      name: 'Lateness',
      rows: [
        { name: 'Lateness', ours: '1 µs', peer: 'setTimeout 2 µs', ratios: [1 / ratio], ...missed },
        { name: '  CPU', ours: '3%', ...missed },
      ],
    },
  ];
  return {
    format: 1,
    node,
    machine: { os: 'Linux', cpu: 'Z80', cores: 2 },
    rounds: 3,
    roundMs: 1,
    rates,
    timings,
  };
}

const pages = ['README.md', 'docs/performance.md'];

/** Copies the published files to a scratch folder, and returns functions that publish there and read from there. */
function publisher(t) {
  const folder = scratch(t);
  for (const page of [...pages, 'docs/performance.svg']) cpSync(join(root, page), join(folder, page));
  const publish = (...runs) => {
    const paths = runs.map((_, at) => join(folder, `${at}.json`));
    runs.forEach((each, at) => writeFileSync(paths[at], JSON.stringify(each)));
    return script('publish', ...paths, '--root', folder);
  };
  const read = (path, from = folder) => readFileSync(join(from, path), 'utf8').replace(/ +/g, ' ');
  return { publish, read };
}

test('publishing rewrites the figures and nothing else, marks where we are slower, and shows no targets', async (t) => {
  const { publish, read } = publisher(t);
  const prose = (text) => text.replace(/<!-- bench:[^]*?\/bench -->/g, '');

  t.like(await publish(sampleRun('20.1.0', 6), sampleRun('26.0.0', 0.5)), { code: 0, stderr: '' });
  for (const page of pages) t.is(prose(read(page)), prose(read(page, root)));
  t.true(read('README.md').includes('| Small objects | 6.00 M/s | 6.0× piscina |'));
  for (const part of [
    "| On Node 20 | Peer | Ours (CPU) | Peer's (CPU) | Speed ratio |",
    "| On Node 26 | Peer | Ours (CPU) | Peer's (CPU) | Speed ratio |",
    '| SPSC f64 | piscina | 6.00 M/s (50.0 ns) | 1.00 M/s (50.0 ns) | 6.0× (3.0×–12.0×) |',
    '| SPSC f64 | piscina | 500 k/s (50.0 ns) | 1.00 M/s (50.0 ns) | **0.50×** (0.25×–1.00×) |',
    '| Other | C ring | | needs cc | not run |',
    '| Lateness | 1 µs | setTimeout 2 µs | 0.17× (0.17×–0.17×) |\n| … CPU | 3% | | |',
    '| Lateness | 1 µs | setTimeout 2 µs | **2.00×** (2.00×–2.00×) |',
    '| Waiter | 6% | 0.5% |',
    '| Analyze 100 | 6 ms (slowest set 9 ms) | 0.5 ms (slowest set 9 ms) |',
    '| Small objects | 6.00 M/s | 6.0× piscina |',
    'Node 26.0.0 on Linux, 2 cores of Z80',
  ])
    t.true(read('docs/performance.md').includes(part), part);
  t.regex(read('docs/performance.svg'), />Node 26<[^]*>6\.0×<[^]*>0\.50×</);
  t.regex(read('docs/performance.svg'), />C ring</); // The chart includes the peers that have no target.
  for (const path of [...pages, 'docs/performance.svg'])
    t.notRegex(read(path), /must reach|missed|aim reached|under 1%/i, path);

  t.regex((await publish({ ...sampleRun('20.1.0', 6), format: 0 })).stderr, /not in format 1/);
});

slow(test)(
  "the pool's section and the other sections are each published only from their own cases",
  async (t) => {
    const { publish, read } = publisher(t);
    const page = 'docs/performance.md';
    const poolBlocks = /<!-- bench:pool-[^]*?\/bench -->/g;
    const others = sampleRun('26.0.0', 6);
    const pool = {
      ...others,
      rates: [{ ...others.rates[0], name: 'Pool, trivial calls' }],
      timings: [{ name: 'Pool, idle', rows: [{ name: 'Pool, idle', ours: '7%', target: 'under 1%' }] }],
    };

    t.like(await publish(pool), { code: 0, stderr: '' });
    for (const path of [...pages, 'docs/performance.svg'])
      t.is(read(path).replace(poolBlocks, ''), read(path, root).replace(poolBlocks, ''), path);
    const published = read(page).match(poolBlocks).join();
    for (const part of [
      'Node 26.0.0 on Linux, 2 cores of Z80',
      '| Pool, trivial calls | piscina | 6.00 M/s (50.0 ns) | 1.00 M/s (50.0 ns) | 6.0× (3.0×–12.0×) |',
      '| Pool, idle | 7% |',
    ])
      t.true(published.includes(part), part);

    t.like(await publish(others), { code: 0 });
    t.is(read(page).match(poolBlocks).join(), published);

    const both = {
      ...others,
      rates: [...others.rates, ...pool.rates],
      timings: [...others.timings, ...pool.timings],
    };
    const before = [read(page), read('docs/performance.svg')];
    t.like(await publish(both), { code: 0 });
    t.deepEqual([read(page), read('docs/performance.svg')], before);

    t.regex((await publish({ ...pool, rates: [], timings: [] })).stderr, /hold no cases/);
  },
);

test('the tables of docs/performance.md fit across a page', (t) => {
  const page = readFileSync(join(root, 'docs/performance.md'), 'utf8');
  const rows = page.match(/<!-- bench:[^]*?\/bench -->/g).flatMap((block) => block.match(/^\|.*/gm) ?? []);
  t.not(rows.length, 0);
  // Prettier pads every row to the width of its table.
  t.deepEqual(
    rows.filter((row) => row.length > 125),
    [],
  );
});
