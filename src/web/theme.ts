import { join, resolve } from 'node:path';
import type { FrontendConfig } from './config.ts';
import { type FileKind, kindOf } from './file-kinds.ts';
import { ServedFolders } from './served-folders.ts';

export const THEME_STYLESHEET = 'theme/styles.css';
export const THEME_LOGO = 'theme/logo.png';
export const THEME_FAVICON = 'theme/favicon.png';

/** Dex's older names for its light theme. */
const LIGHT = ['coreos', 'tectonic'];
export const BUILT_IN_THEMES = ['light', 'dark', ...LIGHT];

const EMBEDDED: Record<FileKind, RegExp | undefined> = {
  image: /data:image\//i,
  font: /data:(?:font|application)\//i,
  stylesheet: undefined,
};

/** What is used of Dex's web folder. */
export interface Theme extends Pick<ServedFolders, 'files' | 'watched' | 'omissions'> {
  /** Undefined when the config names no web folder. */
  folder?: string;
}

export function readTheme({ dir, theme = 'light' }: FrontendConfig, env: NodeJS.ProcessEnv): Theme {
  const web = dir ?? env.DEX_FRONTEND_DIR;
  const nothing: Theme = { files: new Map(), watched: [], omissions: [] };
  if (!web) return nothing;
  const folder = resolve(join(web, 'themes', LIGHT.includes(theme) ? 'light' : theme));
  if (/(?:^|[/\\])\.(?![/\\])/.test(theme))
    return { ...nothing, folder, omissions: [`${folder}: a theme's name cannot begin with a dot`] };
  const { files, watched, omissions } = new ServedFolders([
    { address: 'theme', path: folder },
    { address: 'static', path: resolve(web, 'static') },
  ]);
  return { files, watched, omissions, folder };
}

export const stylesheetsOf = ({ files }: Theme): string[] =>
  [...files].filter(([address]) => kindOf(address) === 'stylesheet').map(([, bytes]) => bytes.toString());

/** What a page's policy must allow for the theme's stylesheet to load files of this kind. */
export function sourcesOf(theme: Theme, kind: FileKind, base: string): string[] {
  if (!theme.files.has(THEME_STYLESHEET)) return [];
  const folders = [...theme.files.keys()]
    .filter((address) => kindOf(address) === kind)
    .map((address) => `${base}/${address.split('/', 1)[0]}/`);
  const isEmbedded = stylesheetsOf(theme).some((text) => EMBEDDED[kind]?.test(text));
  return [...new Set(folders), ...(isEmbedded ? ['data:'] : [])];
}
