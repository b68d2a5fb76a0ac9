import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { configSchema } from '../../src/service/config/schema.ts';
import { shapeOf } from '../../src/config/shape.ts';
import { jsonSchemaOf } from './json-schema.ts';
import { keyTables } from './key-tables.ts';

const MARK = '<!-- From here on, `npm run docs:config` writes this page. -->';

const inProject = (name: string): string => fileURLToPath(new URL(`../../${name}`, import.meta.url));

export function generatedFiles(): { path: string; content: string }[] {
  const shape = shapeOf(configSchema);
  const page = inProject('docs/configuration.md');
  const [prose] = readFileSync(page, 'utf8').split(MARK);
  // Padded tables would change in every row when one description grows.
  const tables = `<!-- prettier-ignore-start -->\n\n${keyTables(shape)}\n<!-- prettier-ignore-end -->`;
  return [
    { path: inProject('config.schema.json'), content: `${JSON.stringify(jsonSchemaOf(shape), null, 2)}\n` },
    { path: page, content: `${prose}${MARK}\n\n${tables}\n` },
  ];
}
