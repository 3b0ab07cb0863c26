import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['tests/arm64/*.test.ts'],
    testTimeout: 600_000,
    expect: { poll: { timeout: 120_000, interval: 500 } },
  },
});
