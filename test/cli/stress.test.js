import test from 'ava';
import { run } from '../support/helpers.js';

/** The first round of this seed has two threads. */
const SEED = '48';
const stress = (args, flags = []) => run(process.execPath, [...flags, 'dist/cli.js', 'stress', ...args]);
const ONE_ROUND = ['--seconds', '0.001', '--seed', SEED];

test('a correct run reports no violations and its seed, and exits with 0', async (t) => {
  const { code, stdout } = await stress([...ONE_ROUND, '--json']);
  const report = JSON.parse(stdout);
  t.like(report, {
    ok: true,
    seed: Number(SEED),
    rounds: 1,
    lost: 0,
    duplicated: 0,
    reordered: 0,
    torn: 0,
    stuck: 0,
  });
  t.deepEqual(
    [code, report.operations > 0, Object.keys(report.faults)],
    [0, true, ['interrupt', 'timeout', 'kill']],
  );
});

test('a run on rings that lose an item says where, and exits with 1', async (t) => {
  const { code, stdout } = await stress(
    [...ONE_ROUND, '--faults', 'none'],
    ['--import', './test/cli/fixtures/lossy-rings.js'],
  );
  t.is(code, 1);
  t.regex(stdout, new RegExp(`^Seed ${SEED}, .*\nlost +1\n.*\nRound 1, a pair .*FAILED`, 's'));
});

test('bad arguments are named, with the usage', async (t) => {
  const cases = [
    [['--seconds', '0'], /--seconds must be a number above 0/],
    [['--seed', '4294967296'], /--seed must be a whole number/],
    [['--faults', 'kill,none'], /no fault "none"/],
    [['--fast'], /--fast/],
  ];
  for (const [args, message] of cases) {
    const { code, stdout, stderr } = await stress(args);
    t.deepEqual([code, stdout], [2, '']);
    t.regex(stderr, message);
    t.regex(stderr, /Usage: escapement stress/);
  }
});
