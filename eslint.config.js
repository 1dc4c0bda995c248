import js from '@eslint/js'
import stylistic from '@stylistic/eslint-plugin'
import { defineConfig, globalIgnores } from 'eslint/config'
import tseslint from 'typescript-eslint'

const forbidImports = (files, ...group) => ({
  files,
  rules: {
    '@typescript-eslint/no-restricted-imports': ['error', {
      patterns: [{ group, message: 'Imports run one way: see docs/architecture.md.' }]
    }]
  }
})

export default defineConfig(
  globalIgnores(['dist', '.bench', '.tap', 'uploads']),
  js.configs.recommended,
  stylistic.configs.customize({ braceStyle: '1tbs', commaDangle: 'never', arrowParens: true, quoteProps: 'as-needed' }),
  {
    rules: {
      '@stylistic/list-style': 'off',
      '@stylistic/type-generic-spacing': 'off',
      '@stylistic/operator-linebreak': ['error', 'before', { overrides: { '=': 'after' } }],
      '@stylistic/space-before-function-paren': ['error', 'always']
    }
  },
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      // Stores and hooks are async by contract, also where one has nothing to await.
      '@typescript-eslint/require-await': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true, argsIgnorePattern: '^_' }]
    }
  },
  {
    // Tests carry no annotations, so their values are often `any`.
    files: ['test/**/*.ts'],
    rules: {
      '@typescript-eslint/no-unsafe-argument': 'off',
      '@typescript-eslint/no-unsafe-assignment': 'off',
      '@typescript-eslint/no-unsafe-call': 'off',
      '@typescript-eslint/no-unsafe-member-access': 'off',
      '@typescript-eslint/no-unsafe-return': 'off',
      '@typescript-eslint/unbound-method': 'off',
      '@typescript-eslint/no-floating-promises': ['error', {
        allowForKnownSafeCalls: [{ from: 'package', package: '@tapjs/core', name: ['test', 'skip'] }],
        allowForKnownSafePromises: [{ from: 'package', package: '@tapjs/core', name: 'PromiseWithSubtest' }]
      }]
    }
  },
  {
    files: ['lib/**', 'stores/**'],
    rules: {
      'no-restricted-syntax': ['error', {
        selector: 'AssignmentExpression[left.type=MemberExpression] > :function.right, ObjectExpression > Property[kind!=init]',
        message: 'V8 puts this function in the old generation, and with it the request that it closes over. Name it first, or use a class.'
      }]
    }
  },
  forbidImports(['lib/contracts/**'], 'fastify', '../*'),
  forbidImports(['lib/protocol/**'], 'fastify', 'node:fs*', '**/uploads/*', '**/routes/*', '**/stores/**'),
  forbidImports(['lib/hashing/**'], 'fastify', '**/uploads/*', '**/routes/*', '**/stores/**'),
  forbidImports(['lib/uploads/**'], 'node:http2', '**/routes/*', '**/stores/file/*'),
  forbidImports(['stores/**'], 'fastify', '**/uploads/*', '**/routes/*')
)
