import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { parseAllDocuments } from 'yaml';
import { scratchFolder } from '../../support/cleanup.ts';
import { TOOLS } from './tools.ts';

export const CHART = fileURLToPath(new URL('../../../deploy/helm/narthex', import.meta.url));

/** Helm with a home of its own, so that it knows no cluster but one named in `args`. Rejects with what it printed. */
export async function helm(args, values?) {
  const home = scratchFolder();
  const file = join(home, 'values.json');
  writeFileSync(file, JSON.stringify(values ?? {}));
  const all = values ? [...args, '--values', file] : args;
  return (await promisify(execFile)(join(TOOLS, 'helm'), all, { env: { HOME: home } })).stdout;
}

/** The rendered objects, by kind. */
export async function render(values, release = 'sso') {
  const documents = parseAllDocuments(await helm(['template', release, CHART], values));
  const errors = documents.flatMap((document) => document.errors);
  if (errors.length > 0) throw errors[0];
  return Object.fromEntries(documents.map((document) => [document.get('kind'), document.toJS()]));
}

/** Fills a folder from Secrets as the kubelet does: each file is a link through `..data`, which is swapped. */
export function secretVolume() {
  const folder = scratchFolder();
  symlinkSync('..data/config.yaml', join(folder, 'config.yaml'));
  function update({ data }) {
    const version = mkdtempSync(join(folder, '..version-'));
    for (const name of Object.keys(data)) writeFileSync(join(version, name), data[name], 'base64');
    symlinkSync(version, join(folder, '..data_tmp'));
    renameSync(join(folder, '..data_tmp'), join(folder, '..data'));
  }
  return { folder, update };
}

/** A chart of one revision's objects, for a release that another chart made. */
export function chartOf(name, objects) {
  const folder = scratchFolder();
  mkdirSync(join(folder, 'templates'));
  writeFileSync(join(folder, 'Chart.yaml'), JSON.stringify({ apiVersion: 'v2', name, version: '1.0.0' }));
  for (const object of objects) {
    writeFileSync(join(folder, 'templates', `${object.kind}.yaml`), JSON.stringify(object, undefined, 1));
  }
  return folder;
}
