// npm run test:on -- VERSION [AVA's arguments]
// Runs the tests on another version of Node, from conda-forge. With no arguments for AVA it leaves out
// the tests that ask nothing of Node: those of the repository and its types, and of pure arithmetic.
import { runOtherNode } from './other-node.js';

runOtherNode('npm run test:on -- 24 [FILE…]', (args) => [
  'node_modules/.bin/ava',
  ...(args.length > 0 ? args : ['test/!(project|analysis)/**/*.test.js']),
]);
