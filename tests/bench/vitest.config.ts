import { defineConfig } from 'vitest/config';

// Benchmarks borrow the test runner for its set-up and clean-up. They print figures and judge none.
export default defineConfig({
  test: {
    include: ['tests/bench/*.bench.ts'],
    fileParallelism: false,
    testTimeout: 1_800_000,
    hookTimeout: 300_000,
    disableConsoleIntercept: true,
    expect: { poll: { timeout: 120_000, interval: 100 } },
  },
});
