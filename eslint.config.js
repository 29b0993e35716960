import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** A layer may import the index of each layer before it in this list, and nothing else outside itself. */
const LAYERS = [
  'loader',
  'core',
  'codec',
  'kernel',
  'sync',
  'buffer',
  'analysis',
  'admission',
  'runtime',
  'dispatch',
  'scheduler',
  'pipeline',
  'interop',
  'nats',
  'trace',
  'recorder',
  'stress',
  'explore',
  'cli',
  'escapement',
];

const layerRules = LAYERS.map((layer, position) => {
  const allowed = LAYERS.slice(0, position);
  const message = `The ${layer} layer may import only the index.ts of: ${allowed.join(', ') || 'no other layer'}.`;
  const regex = `^(escapement(/|$)|(\\./)?\\.\\./(?!(${allowed.join('|')})/index\\.ts$))`;
  return {
    files: [`packages/${layer}/**`],
    rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
  };
});

export default defineConfig(
  { ignores: ['dist', 'build/*', 'coverage/*'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
    extends: [typescript.configs.recommended],
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  layerRules,
  // The page runs in a browser, so it cannot have the whole of a layer.
  {
    files: ['packages/recorder/page/**'],
    rules: {
      'no-restricted-imports': ['error', { patterns: [{ regex: '^\\.\\./(?!\\.\\./trace/units\\.ts$)' }] }],
    },
  },
  {
    files: ['packages/**', 'workers/**'],
    ignores: ['packages/core/atomics.ts', 'packages/explore/**'],
    rules: {
      'no-restricted-globals': [
        'error',
        { name: 'Atomics', message: 'Go through packages/core/atomics.ts.' },
      ],
    },
  },
  {
    files: ['examples/**', 'native-free-bench/**'],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            { regex: '/(packages|dist)/', message: "Use the public API: import from 'escapement'." },
          ],
        },
      ],
    },
  },
);
