// npm run test:on -- VERSION [AVA's arguments]
// Runs the tests on another version of Node, which it gets from npm. With no arguments for AVA it leaves out test/project,
// which checks the repository and not what Node does.
import { runOtherNode } from './other-node.js';

runOtherNode('npm run test:on -- 24 [FILE…]', (args) => [
  'node_modules/.bin/ava',
  ...(args.length > 0 ? args : ['test/!(project)/*.test.js']),
]);
