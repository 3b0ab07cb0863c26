import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['tests/{unit,e2e}/**/*.test.ts'],
    setupFiles: ['tests/support/seed.ts'],
    testTimeout: 120_000,
    hookTimeout: 300_000,
    maxWorkers: 3,
    expect: { poll: { timeout: 30_000, interval: 100 } },
  },
});
