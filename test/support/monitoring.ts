import { readFileSync } from 'node:fs';
import { parse } from 'yaml';

export const ALERTS_FILE = 'deploy/prometheus-alerts.yaml';

export const RULES = parse(readFileSync(ALERTS_FILE, 'utf8')).groups.flatMap(({ rules }) => rules);

const { panels, templating } = JSON.parse(readFileSync('deploy/grafana-dashboard.json', 'utf8'));

/** The panels' queries and the variables', each with the text that names labels of its result. */
export const DASHBOARD_QUERIES = [
  ...panels.flatMap(({ title, targets }) =>
    targets.map(({ expr, legendFormat = '' }) => ({ name: title, expr, text: legendFormat })),
  ),
  ...templating.list
    .filter(({ type }) => type === 'query')
    .map(({ name, query }) => {
      const [, expr, label] = /^label_values\((.*), (\w+)\)$/.exec(query);
      return { name, expr, text: `{{${label}}}` };
    }),
];
