import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startService } from '../service/service.ts';
import { randomSecret } from '../store/secrets.ts';
import type { LogOutput } from '../telemetry/logger.ts';
import { serveApp } from './app.ts';
import { serveOidcIdp } from './oidc-idp.ts';
import { serveSamlIdp } from './saml-idp.ts';
import { openSite } from './site.ts';
import type { Site } from './site.ts';

export interface Demo {
  url: string;
  configFile: string;
  stop(): Promise<void>;
}

type Stops = (() => unknown)[];

function writeConfig(folder: string, values: Record<string, string>): string {
  const template = readFileSync(new URL('narthex.yaml', import.meta.url), 'utf8');
  const file = join(folder, 'narthex.yaml');
  writeFileSync(
    file,
    template.replace(/\$([A-Z_]+)/g, (whole, name: string) => values[name] ?? whole),
  );
  return file;
}

async function assemble(port: number, logOutput: LogOutput, stops: Stops): Promise<Omit<Demo, 'stop'>> {
  const open = async (name: string, wanted?: number): Promise<Site> => {
    const site = await openSite(name, wanted);
    stops.push(site.stop);
    return site;
  };
  const app = await open('Sample App', port);
  const oidcIdp = await open('Sample OIDC IdP');
  const samlIdp = await open('Sample SAML IdP');
  // Opened only to learn a free port for the broker.
  const placeholder = await openSite('');
  await placeholder.stop();
  const issuer = `${placeholder.origin}/dex`;
  await Promise.all([
    serveOidcIdp(oidcIdp, `${issuer}/callback`),
    serveSamlIdp(samlIdp, `${issuer}/callback`),
  ]);

  const folder = mkdtempSync(join(tmpdir(), 'narthex-demo-'));
  stops.push(() => rmSync(folder, { recursive: true, force: true }));
  const secret = randomSecret();
  const configFile = writeConfig(folder, {
    ISSUER: issuer,
    ADDRESS: new URL(issuer).host,
    DATABASE: JSON.stringify(join(folder, 'narthex.db')),
    APP: app.origin,
    SECRET: JSON.stringify(secret),
    OIDC_IDP: oidcIdp.origin,
    SAML_IDP: samlIdp.origin,
  });
  // No variables, so that a proxy setting cannot divert calls between our own servers.
  const service = await startService({ configFile, env: {}, logOutput, watch: true });
  stops.push(() => service.stop());
  await serveApp(app, { issuer, secret, configFile, traces: () => service.broker.traces });
  return { url: app.origin, configFile };
}

/** The real broker between a sample app and two sample IdPs, all on loopback. */
export async function startDemo(port: number, logOutput: LogOutput): Promise<Demo> {
  const stops: Stops = [];
  const stop = async (): Promise<void> => {
    for (const step of stops.splice(0).reverse()) await step();
  };
  try {
    return { ...(await assemble(port, logOutput, stops)), stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
