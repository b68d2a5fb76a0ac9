import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { narthex } from '../support/cli.ts';
import { configFile, EXAMPLE, EXAMPLE_ENV } from '../support/config-check.ts';

describe('check', () => {
  const broken = configFile('logger:\n  levle: debug\ntelemetry: { enableProfiling: true }');

  test('shows each finding with its excerpt, and exits with 1', async () => {
    const { code, stdout } = await narthex(['check', broken]);
    expect(code).toBe(1);
    expect(stdout).toBe(`${broken}:2:3: unknown key "levle"; did you mean "level"?
    2 |   levle: …
      |   ^
${broken}:3:14: warning: Go's profiler is not served; remove this, and profile with node --cpu-prof
    3 | telemetry: { enableProfiling: true }
      |              ^
${broken} has 1 error and 1 warning
`);
  });

  test('--json reports the same, and no config while there is an error', async () => {
    const { code, stdout } = await narthex(['check', broken, '--json', '--print']);
    expect(code).toBe(1);
    expect(JSON.parse(stdout)).toEqual({
      valid: false,
      findings: [
        {
          file: broken,
          line: 2,
          column: 3,
          severity: 'error',
          key: 'logger',
          message: expect.stringContaining('levle'),
          excerpt: '  levle: …',
        },
        expect.objectContaining({ severity: 'warning', key: 'telemetry.enableProfiling' }),
      ],
    });
  });

  test('--print gives YAML with defaults and flags, and without secrets', async () => {
    const { code, stdout, stderr } = await narthex(
      ['check', EXAMPLE, '--print', '--grpc-addr', '127.0.0.1:5557'],
      { env: EXAMPLE_ENV },
    );
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(parse(stdout)).toMatchObject({
      expiry: { idTokens: '1h', deviceRequests: '5m' },
      grpc: { addr: '127.0.0.1:5557' },
    });
    expect(stdout).not.toContain('secret-');
  });
});
