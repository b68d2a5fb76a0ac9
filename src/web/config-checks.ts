import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import type { z } from 'zod';
import type { HasFailed, Problem } from '../config/finding.ts';
import { error, warning } from '../config/finding.ts';
import { tlsProblems } from '../inbound/tls.ts';
import type { FrontendConfig, webSection } from './config.ts';
import { readLogo } from './logo.ts';
import {
  BUILT_IN_THEMES,
  readTheme,
  stylesheetsOf,
  type Theme,
  THEME_LOGO,
  THEME_STYLESHEET,
} from './theme.ts';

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

const NO_TEMPLATES = "Dex's page templates are not used";
const OTHER_HOST = /(?:url\(|@import)\s{0,20}["']?(?:https?:)?\/\//i;
const MAX_OMISSIONS_SHOWN = 5;

function* themeMessages(theme: Theme, { logoURL }: FrontendConfig): Generator<string> {
  const folder = theme.folder ?? '';
  const wanted = [THEME_STYLESHEET, ...(logoURL ? [] : [THEME_LOGO])];
  const missing = wanted.filter((address) => !theme.files.has(address)).map((address) => basename(address));
  const lack = existsSync(folder)
    ? `gives no ${missing.join(' or ')}, so ours is used`
    : 'does not exist, so the built-in look stands in';
  yield missing.length > 0
    ? `${NO_TEMPLATES}, and ${folder} ${lack}; put the theme's files there, or correct dir and theme`
    : `${NO_TEMPLATES}; pages take only their stylesheet, logo and favicon from ${folder}`;
  for (const omission of theme.omissions.slice(0, MAX_OMISSIONS_SHOWN)) yield `pages go without ${omission}`;
  if (theme.files.has(THEME_STYLESHEET) && stylesheetsOf(theme).some((text) => OTHER_HOST.test(text)))
    yield 'a stylesheet names a file on another host, which pages may not load; put that file in the theme';
}

export function* frontendProblems(frontend: FrontendConfig, env: NodeJS.ProcessEnv): Generator<Problem> {
  const theme = readTheme(frontend, env);
  for (const message of theme.folder ? themeMessages(theme, frontend) : []) {
    yield frontend.dir
      ? warning(['frontend', 'dir'], message)
      : warning(['frontend'], `DEX_FRONTEND_DIR: ${message}`);
  }
  if (!theme.folder && frontend.theme && !BUILT_IN_THEMES.includes(frontend.theme))
    yield warning(
      ['frontend', 'theme'],
      'this theme is not built in; set dir to the folder that holds themes/',
    );
  if (Object.keys(frontend.extra ?? {}).length > 0) {
    yield warning(['frontend', 'extra'], `${NO_TEMPLATES}, so nothing shows these values; remove them`);
  }
  const logo = readLogo(frontend.logoURL, theme);
  if (logo.source === 'built-in' && logo.problem) yield warning(['frontend', 'logoURL'], logo.problem);
}
