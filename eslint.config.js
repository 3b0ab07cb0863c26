import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

// A folder imports only from those after it.
const layers = [
  'cli',
  'mcp',
  'client',
  'service',
  'tools',
  'editor',
  'fleet',
  'sessions',
  'runtimes',
  'sources',
  'injector',
  'toolchain',
  'docker',
  'dap',
  'base',
];

const forbidden = (layer, index) => [
  ...(index
    ? [
        {
          regex: `^(\\.\\./)+(${layers.slice(0, index).join('|')})/`,
          message: `${layer}/ may import only from the folders below it.`,
        },
      ]
    : []),
  { regex: '/runtimes/[^/]+/', message: 'Nothing outside runtimes/ may know a language.' },
];

export default defineConfig(
  { ignores: ['dist', 'prebuilt', '.venv'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-non-null-assertion': 'error',
      'no-console': 'error',
    },
  },
  layers.map((layer, index) => ({
    files: [`src/${layer}/**/*.ts`],
    rules: { 'no-restricted-imports': ['error', { patterns: forbidden(layer, index) }] },
  })),
  { files: ['tests/**'], rules: { '@typescript-eslint/no-explicit-any': 'off' } },
);
