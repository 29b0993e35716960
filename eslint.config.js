import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';
import { layersRule } from './scripts/lint/layers.js';

export default defineConfig(
  { ignores: ['dist', 'build/*', 'coverage/*'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
    extends: [typescript.configs.recommended],
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  {
    files: ['packages/**/*.ts'],
    plugins: { escapement: { rules: { layers: layersRule } } },
    rules: {
      'escapement/layers': 'error',
      'no-restricted-syntax': ['error', { selector: 'ExportAllDeclaration', message: 'Name each export.' }],
      // With these two, an import of types alone leaves no import behind, and so closes no cycle.
      '@typescript-eslint/consistent-type-imports': [
        'error',
        { fixStyle: 'inline-type-imports', disallowTypeAnnotations: false },
      ],
      '@typescript-eslint/no-import-type-side-effects': 'error',
    },
  },
  {
    files: ['packages/**', 'workers/**'],
    ignores: ['packages/memory/atomics.ts', 'packages/testing/explore/**'],
    rules: {
      'no-restricted-globals': [
        'error',
        { name: 'Atomics', message: 'Go through packages/memory/atomics.ts.' },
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
