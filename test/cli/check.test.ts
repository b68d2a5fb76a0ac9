import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { narthex } from '../support/cli.ts';
import { configFile, EXAMPLE, EXAMPLE_ENV } from '../support/config-check.ts';

describe('check', () => {
  const broken = configFile('logger:\n  levle: debug\ntelemetry: { enableProfiling: true }');

  test('shows each finding with its excerpt, and exits with 1', async () => {
    const { code, stdout } = await narthex(['check', broken]);
    expect(code).toBe(1);
    expect(stdout).toBe(`${broken}:2:3: unknown key "levle"; did you mean "level"? [stops serve]
    2 |   levle: …
      |   ^
${broken}:3:14: warning: Go's profiler is not served; remove this, and profile with node --cpu-prof
    3 | telemetry: { enableProfiling: true }
      |              ^
${broken} has 1 error and 1 warning; serve would not start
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
          stopsServe: true,
          message: expect.stringContaining('levle'),
          excerpt: '  levle: …',
        },
        expect.objectContaining({ severity: 'warning', key: 'telemetry.enableProfiling' }),
      ],
    });
  });

  test('says that an error would not stop serve, unless Dex is told to be strict', async () => {
    const file = configFile('colour: red');
    const [usual, strict] = await Promise.all([
      narthex(['check', file]),
      narthex(['check', file], { env: { DEX_CONFIG_DISALLOW_UNKNOWN_FIELDS: 'true' } }),
    ]);
    expect(usual.code).toBe(1);
    expect(usual.stdout).toMatch(
      /remove it \[only fails check\]\n[^]*1 error; serve would start, and warn\n$/,
    );
    expect(strict.stdout).toMatch(/remove it \[stops serve\]\n[^]*1 error; serve would not start\n$/);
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
