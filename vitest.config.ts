import { defineConfig } from 'vitest/config';

const shared = { testTimeout: 60_000, hookTimeout: 90_000, setupFiles: ['test/support/setup.ts'] };

// Real IdPs' responses are not ours to ship, so their test runs only when told where they are.
const samples = process.env.SAML_SAMPLES
  ? {}
  : { exclude: ['test/interop/saml-samples.test.ts'], globalSetup: 'test/interop/support/samples-notice.ts' };

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      // Needs only Node. Its files share a process, so that the libraries load once.
      {
        test: {
          name: 'main',
          isolate: false,
          include: ['test/**/*.test.ts'],
          exclude: ['test/interop/**'],
          ...shared,
        },
      },
      // Needs the servers that scripts/install-peers installs.
      { test: { name: 'interop', include: ['test/interop/**/*.test.ts'], ...shared, ...samples } },
    ],
  },
});
