import type { z } from 'zod';
import type { HasFailed, Problem } from '../config/finding.ts';
import { error, warning } from '../config/finding.ts';
import { tlsProblems } from '../inbound/tls.ts';
import type { FrontendConfig, webSection } from './config.ts';
import { readLogo } from './logo.ts';

export type UnparsedWeb = NonNullable<z.input<typeof webSection>>;

export function* missingAddressProblems(web: UnparsedWeb, hasFailed: HasFailed): Generator<Problem> {
  if (!web.http && !web.https && !hasFailed(['web', 'http']) && !hasFailed(['web', 'https'])) {
    yield error(
      ['web'],
      'there is no address to listen on; set web.http or web.https, such as 127.0.0.1:5556',
    );
  }
}

export function* httpsProblems(web: UnparsedWeb): Generator<Problem> {
  if (web.https) yield* tlsProblems('web', web, true);
  else if (web.tlsCert)
    yield warning(['web', 'tlsCert'], 'this is not used without web.https; set that, or remove this');
}

export function* dexTemplateProblems(frontend: FrontendConfig, env: NodeJS.ProcessEnv): Generator<Problem> {
  const templates = "Dex's page templates are not read";
  const fix = 'set the name and logo with frontend.issuer and frontend.logoURL';
  if (frontend.dir) yield warning(['frontend', 'dir'], `${templates}; ${fix}`);
  else if (env.DEX_FRONTEND_DIR)
    yield warning(['frontend'], `DEX_FRONTEND_DIR is set, but ${templates}; ${fix}`);
  if (Object.keys(frontend.extra ?? {}).length > 0) {
    yield warning(['frontend', 'extra'], `${templates}, so nothing shows these values; remove them`);
  }
}

export function* logoProblems({ logoURL }: FrontendConfig): Generator<Problem> {
  const logo = readLogo(logoURL);
  if (logo.source === 'built-in' && logo.problem) yield warning(['frontend', 'logoURL'], logo.problem);
}
