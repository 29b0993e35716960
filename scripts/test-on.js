// npm run test:on -- VERSION [AVA's arguments]
// Runs the tests, or the files that are given, on another version of Node from conda-forge.
import { runOtherNode } from './other-node.js';

runOtherNode('npm run test:on -- 24 [FILE…]', (args) => ['node_modules/.bin/ava', ...args]);
