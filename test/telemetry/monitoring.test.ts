import { renameSync, writeFileSync } from 'node:fs';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { Metrics } from '../../src/telemetry/metrics.ts';
import { makeAuthority } from '../support/authority.ts';
import { startBroker } from '../support/broker.ts';
import { DASHBOARD_QUERIES, RULES } from '../support/monitoring.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';
import { freePort } from '../support/ports.ts';

/** Prometheus adds these, and the metric `up`. */
const TARGET_LABELS = new Set(['job', 'instance', 'namespace']);
const GROUPING = /\b(?:by|without|on|ignoring) \(([^)]*)\)/g;
/** A word that is no function, operator or duration is a metric. */
const SELECTOR = /(?<![\w$.])(?!(?:and|or|unless|offset)\b)([a-z_][\w:]*)(?![\w:]|\s*\()(?:\{([^}]*)\})?/g;

const matchersIn = (text = '') => [...text.matchAll(/(\w+)\s*(=~|!~|!=|=)\s*"([^"]*)"/g)];
const selectorsIn = (expr) => [...expr.replace(GROUPING, '').matchAll(SELECTOR)];

let broker, telemetry, reply;
const scrape = async () => (await fetch(`http://127.0.0.1:${telemetry}/metrics`)).text();

beforeAll(async () => {
  const [idp, tls, https] = await Promise.all([
    startOidcIdp(),
    makeAuthority().then((authority) => authority.issue('narthex')),
    freePort(),
  ]);
  telemetry = await freePort();
  broker = await startBroker(({ callback, port, folder }) => {
    const [tlsCert, tlsKey] = [`${folder}/tls.crt`, `${folder}/tls.key`];
    writeFileSync(tlsCert, tls.cert);
    writeFileSync(tlsKey, tls.key);
    return {
      storage: { type: 'sqlite3', config: { file: `${folder}/narthex.db` } },
      web: { http: `127.0.0.1:${port}`, https: `127.0.0.1:${https}`, tlsCert, tlsKey },
      telemetry: { http: `127.0.0.1:${telemetry}` },
      connectors: [idp.connector(callback)],
    };
  });
  await broker.app.signIn();
  idp.intercept = ({ url }) => (url.pathname === '/token' ? { status: 503 } : undefined);
  await broker.app.signIn();
  await fetch(`${broker.issuer}/healthz`);
  reply = await scrape();
});

/** The labels of each series of a metric. A recorded one has those of the metric that it sums. */
function seriesOf(metric) {
  const recorded = RULES.find(({ record }) => record === metric);
  if (recorded) return seriesOf(selectorsIn(recorded.expr)[0][1]);
  return [...reply.matchAll(new RegExp(`^${metric}(\\{.*\\})? `, 'gm'))].map(([, labels]) =>
    Object.fromEntries(matchersIn(labels).map(([, label, , value]) => [label, value])),
  );
}

/** The metrics, labels and values that a query or its text names, and the reply lacks. */
function missingFrom({ expr, text = '' }) {
  const selectors = selectorsIn(expr);
  const missing = selectors.flatMap(([, metric, matchers]) => {
    const series = seriesOf(metric);
    if (series.length === 0 && metric !== 'up') return [metric];
    return matchersIn(matchers)
      .filter(([, label, operator, wanted]) => {
        const fits = (value) => (operator.endsWith('~') ? value.match(`^(?:${wanted})$`) : value === wanted);
        return !TARGET_LABELS.has(label) && !series.some((labels) => label in labels && fits(labels[label]));
      })
      .map(([matcher]) => matcher);
  });
  const known = selectors.flatMap(([, metric]) => seriesOf(metric).flatMap((labels) => Object.keys(labels)));
  const named = [...expr.matchAll(GROUPING), ...text.matchAll(/\{\{\s*(?:\$labels\.)?(\w+)\s*\}\}/g)];
  const labels = named.flatMap(([, list]) => list.split(', '));
  return [...missing, ...labels.filter((label) => !TARGET_LABELS.has(label) && !known.includes(label))];
}

test.each([
  ...RULES.map(({ alert, record, expr, annotations }) => ({
    name: alert ?? record,
    expr,
    text: JSON.stringify(annotations),
  })),
  ...DASHBOARD_QUERIES,
])('Narthex reports every metric, label and value that $name names', (query) => {
  expect(selectorsIn(query.expr)).not.toEqual([]);
  expect(missingFrom(query)).toEqual([]);
});

test.each([
  ['narthex_login_total', { expr: 'up or sum(rate(narthex_login_total[5m] offset 1m))' }],
  ['status=~"5.."', { expr: 'http_requests_total{status=~"5.."}' }],
  ['outcome="failure"', { expr: 'narthex:logins:increase10m{outcome="failure"}' }],
  ['app', { expr: 'sum by (job, app) (narthex_logins_total)' }],
  ['owner', { expr: 'narthex_logins_total', text: 'Of {{ $labels.owner }}' }],
])('that check would notice %s', (mistake, query) => {
  expect(missingFrom(query)).toEqual([mistake]);
});

test('a scrape finds a failing store, with no other traffic', async () => {
  expect(reply).toContain('\nnarthex_storage_healthy 1');
  renameSync(`${broker.folder}/narthex.db`, `${broker.folder}/moved.db`);
  // Past the second for which an answer is reused.
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 1000);
  onTestFinished(() => clock.mockRestore());
  await expect.poll(scrape, { timeout: 30_000 }).toContain('\nnarthex_storage_healthy 0');
});

test('a silent store does not hold up a scrape, and its late failure shows in the next', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  const answers = [];
  const silence = () => new Promise((resolve) => answers.push(resolve));
  const { registry } = new Metrics(() => new Promise(() => {}), silence);
  const next = async () => (await Promise.all([registry.metrics(), vi.advanceTimersByTimeAsync(1000)]))[0];
  expect(await next()).toContain('\nnarthex_storage_healthy 1');
  answers[0](false);
  expect(await next()).toContain('\nnarthex_storage_healthy 0');
});
