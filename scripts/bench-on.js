// npm run bench:on -- VERSION [the arguments of npm run bench]
import { runOtherNode } from './other-node.js';

runOtherNode('npm run bench:on -- 26 [CASE] [OPTION…]', (args) => [
  'build/native-free-bench/main.js',
  ...args,
]);
