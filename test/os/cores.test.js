import { os } from '../../dist/internals.js';
import { test } from '../support/harness.js';

const quotaOf = (files) => os.cpuQuota((path) => files[path] ?? '');
const mount = (root, at, type, options) =>
  `30 22 0:26 ${root} ${at} rw shared:4 - ${type} cgroup ${options}\n`;

test('the quota is the lowest of a cgroup and its ancestors', (t) => {
  const files = {
    '/proc/self/cgroup': '0::/pods/app\n',
    '/proc/self/mountinfo': mount('/', '/sys/fs/c\\040group', 'cgroup2', 'rw'),
    '/sys/fs/c group/pods/app/cpu.max': 'max 100000\n',
    '/sys/fs/c group/other/cpu.max': '1000 100000\n',
  };
  t.is(quotaOf(files), Infinity);
  t.is(quotaOf({ ...files, '/sys/fs/c group/pods/cpu.max': '250000 100000\n' }), 2.5);
});

test('version 1 cgroups, as a container sees them', (t) => {
  const files = {
    '/proc/self/cgroup': '5:cpuset:/x\n4:cpu,cpuacct:/docker/1f\n0::/\n',
    '/proc/self/mountinfo':
      mount('/', '/sets', 'cgroup', 'rw,cpuset') + mount('/docker/1f', '/cpu', 'cgroup', 'rw,cpu,cpuacct'),
    '/cpu/cpu.cfs_period_us': '100000\n',
    '/cpu/cpu.cfs_quota_us': '50000\n',
  };
  t.is(quotaOf(files), 0.5);
  t.is(quotaOf({ ...files, '/cpu/cpu.cfs_quota_us': '-1\n' }), Infinity);
});

test('with no /proc the quota comes from the usual folders, and text that is not a quota is ignored', (t) => {
  t.is(quotaOf({ '/sys/fs/cgroup/cpu.max': '300000 100000\n' }), 3);
  for (const text of ['', 'x y', '5', '0 0']) t.is(quotaOf({ '/sys/fs/cgroup/cpu.max': text }), Infinity);
});
