import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { scratchFolder } from '../support/cleanup.ts';
import { ALERTS_FILE, DASHBOARD_QUERIES, RULES } from '../support/monitoring.ts';

function promtool(...args) {
  const { status, stdout, stderr, error } = spawnSync('promtool', args, { encoding: 'utf8' });
  if (error) throw error;
  return { status, output: stdout + stderr };
}

function written(content) {
  const file = join(scratchFolder(), 'input.yaml');
  writeFileSync(file, stringify(content));
  return file;
}

function checkQueries(queries) {
  const rules = queries.map(({ expr }, index) => ({
    record: `query${index}`,
    expr: expr.replace(/\$__(?:range|interval|rate_interval)\b/g, '5m'),
  }));
  return promtool('check', 'rules', written({ groups: [{ name: 'dashboard', rules }] }));
}

test('the rules are valid', () => {
  const { status, output } = promtool('check', 'rules', '--lint-fatal', ALERTS_FILE);
  expect(status, output).toBe(0);
  expect(output).toContain(`${RULES.length} rules found`);
});

test("the dashboard's queries parse, and a broken one would not", () => {
  const { status, output } = checkQueries(DASHBOARD_QUERIES);
  expect(status, output).toBe(0);
  expect(checkQueries([{ expr: 'rate(up)' }]).output).toContain('expected type range vector');
});

const DAY = 86_400;
const login = (outcome, connector = 'corp') =>
  `narthex_logins_total{connector="${connector}",client="app",outcome="${outcome}"}`;
const requests = (code, handler = '/token') =>
  `http_requests_total{code="${code}",method="get",handler="${handler}"}`;
const certificate = (owner) => `narthex_certificate_expiry_seconds{owner="${owner}",fingerprint="ab12"}`;

/** A target's series in promtool's notation, with a sample a minute: `1x9` is ten ones, and `_x9` nine gaps. */
const target = (series, labels = 'job="sso",instance="a"') =>
  Object.entries(series).map(([name, values]) => ({
    series: name.includes('{') ? name.replace('{', `{${labels},`) : `${name}{${labels}}`,
    values,
  }));

const HEALTHY = {
  up: '1x30',
  narthex_storage_healthy: '1x30',
  narthex_config_last_reload_successful: '1x30',
  process_start_time_seconds: '-3600x30',
};
const replica = (series, labels) => target({ ...HEALTHY, ...series }, labels);
const pod = (name, namespace = 'auth') => `namespace="${namespace}",job="dex",instance="${name}"`;
const STOPPED = { up: '1x9 0x20', narthex_storage_healthy: '1x9 stale' };
const DELETED = { up: '1x9 stale', narthex_storage_healthy: '1x9 stale' };
/** A process that Prometheus first sees in minute 22. */
const FIRST_SEEN = { up: '_x22 1x8', narthex_storage_healthy: '_x22 1x8' };

/** What happens in half an hour, and all the alerts that fire at its end. */
const CASES = [
  ['an idle server', replica({ [login('success')]: '7x30', [requests(200)]: '7x30' })],
  ['a server that nobody has used', replica()],
  [
    'wrong passwords and stale requests',
    replica({
      [login('refused')]: '0+50x30',
      [login('bad_request')]: '0+50x30',
      [requests(401)]: '0+50x30',
      [requests(429)]: '0+50x30',
    }),
  ],
  [
    "another program's troubles in the same job",
    [
      ...replica(),
      ...target({ up: '0x30' }, 'job="sso",instance="b"'),
      ...target(
        { up: '1x30', [requests(500)]: '0+50x30', process_start_time_seconds: '0+60x30' },
        'job="sso",instance="c"',
      ),
    ],
  ],

  ['the only process stops', target(STOPPED), 'NarthexDown'],
  ['it has never answered', target({ up: '0x30' }, 'job="prod-narthex",instance="a"'), 'NarthexDown'],
  [
    "the pods are gone, and another namespace's are not",
    [...target(DELETED, pod('a')), ...replica({}, pod('b', 'staging'))],
    'NarthexDown',
  ],
  ['a new pod takes over', [...target(DELETED, pod('a')), ...replica({}, pod('b'))]],
  ['a restart', replica({ up: '1x28 0 0', narthex_storage_healthy: '1x28 stale' })],
  [
    'one of two replicas stops',
    [...target(STOPPED, pod('a')), ...replica({}, pod('b'))],
    'NarthexReplicaDown',
  ],
  ['two restarts', replica({ process_start_time_seconds: '0x9 600x9 1200x10' })],
  ['a crash loop', replica({ process_start_time_seconds: '0+60x30' }), 'NarthexRestarting'],

  ['the store fails while idle', replica({ narthex_storage_healthy: '1x24 0x5' }), 'NarthexStoreFailing'],
  ['the store fails once', replica({ narthex_storage_healthy: '1x28 0 1' })],

  [
    'a tenth of the requests fail, beside many health checks',
    replica({ [requests(200)]: '0+9x30', [requests(503)]: '0+1x30', [requests(200, '/healthz')]: '0+99x30' }),
    'NarthexServerErrors',
  ],
  ['the first requests to fail', replica({ [requests(500)]: '_x22 6x8' }), 'NarthexServerErrors'],
  ['a hundredth of the requests fail', replica({ [requests(200)]: '0+99x30', [requests(503)]: '0+1x30' })],
  ['one request fails on an idle server', replica({ [requests(500)]: '_x22 1x8' })],

  [
    'one of two IdPs fails, among wrong passwords',
    replica({
      [login('upstream')]: '0+2x30',
      [login('success')]: '0+1x30',
      [login('refused')]: '0+50x30',
      [login('success', 'other')]: '0+50x30',
    }),
    'NarthexIdPFailing',
  ],
  ["an IdP's first failures", replica({ [login('upstream')]: '_x22 3x8' }), 'NarthexIdPFailing'],
  [
    'an IdP fails from the start of a process',
    target({ ...FIRST_SEEN, process_start_time_seconds: '_x22 1300x8', [login('upstream')]: '_x22 3x8' }),
    'NarthexIdPFailing',
  ],
  ['an IdP fails now and then', replica({ [login('upstream')]: '0+1x30', [login('success')]: '0+9x30' })],
  ['failures that are over', replica({ [login('upstream')]: '_x5 50x25', [requests(502)]: '_x5 50x25' })],
  [
    'old failures that Prometheus sees for the first time',
    replica({ ...FIRST_SEEN, [login('upstream')]: '_x22 50x8', [requests(502)]: '_x22 50x8' }),
  ],

  [
    'a refused config',
    replica({ narthex_config_last_reload_successful: '1x19 0x10' }),
    'NarthexConfigRefused',
  ],
  ['a config that is soon corrected', replica({ narthex_config_last_reload_successful: '1x25 0x2 1x1' })],

  [
    '6 days of HTTPS left',
    replica({ [certificate('web')]: `${6 * DAY}x30` }),
    'NarthexTLSCertificateExpiring',
  ],
  ['20 days of HTTPS left', replica({ [certificate('web')]: `${20 * DAY}x30` })],
  [
    '20 days of SAML left',
    replica({ [certificate('connector:okta')]: `${20 * DAY}x30` }),
    'NarthexSAMLCertificateExpiring',
  ],
  ['40 days of SAML left', replica({ [certificate('samlProvider')]: `${40 * DAY}x30` })],
  [
    'a SAML certificate that expired long ago',
    replica({ [certificate('connector:okta')]: `${-90 * DAY}x30` }),
  ],
];

test.each(CASES.map(([name, series, alert]) => [name, alert ?? 'no alert', series]))(
  '%s: %s',
  (_, alert, series) => {
    const firing = {
      expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
      eval_time: '30m',
      exp_samples: alert === 'no alert' ? [] : [{ labels: `{alertname=${JSON.stringify(alert)}}`, value: 1 }],
    };
    const tests = [{ interval: '1m', input_series: series, promql_expr_test: [firing] }];
    const { status, output } = promtool(
      'test',
      'rules',
      written({ rule_files: [resolve(ALERTS_FILE)], tests }),
    );
    expect(status, output).toBe(0);
  },
);

test('every alert is shown to fire', () => {
  const names = new Set(RULES.map(({ alert }) => alert));
  expect(new Set(CASES.map((each) => each[2]))).toEqual(names);
});
