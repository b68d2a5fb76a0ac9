import { readFileSync, statSync } from 'node:fs';
import { extname, posix } from 'node:path';
import { IMAGE_EXTENSIONS, kindOf } from './file-kinds.ts';
import { isImageUrl } from './safe-url.ts';
import { type Theme, THEME_LOGO } from './theme.ts';

const MAX_BYTES = 2 * 1024 * 1024;

type Logo =
  | { source: 'url'; url: string }
  | { source: 'theme'; address: string }
  | { source: 'file'; extension: string; bytes: Buffer }
  /** `problem` says why the configured logo is not used. */
  | { source: 'built-in'; problem?: string };

/** Reads `frontend.logoURL`. A bad logo never stops anyone from signing in. */
export function readLogo(logoURL = THEME_LOGO, theme?: Theme): Logo {
  if (isImageUrl(logoURL)) return { source: 'url', url: logoURL };
  // As in Dex, with or without a slash in front, it is an address under the issuer.
  const address = posix.join('.', logoURL.replace(/[?#].*/, ''));
  if (theme?.files.has(address) && kindOf(address) === 'image') return { source: 'theme', address };
  if (address === THEME_LOGO) return { source: 'built-in' };
  const unusable = (reason: string): Logo => ({
    source: 'built-in',
    problem: `${reason}, so pages show the built-in logo; give an https:// URL, a data:image/ URL or the path of an image`,
  });
  const extension = extname(logoURL).toLowerCase();
  if (kindOf(logoURL) !== 'image') return unusable(`the name ends in none of ${IMAGE_EXTENSIONS.join(' ')}`);
  try {
    const file = statSync(logoURL);
    if (!file.isFile() || file.size > MAX_BYTES) return unusable('this is not a file of at most 2 MiB');
    return { source: 'file', extension, bytes: readFileSync(logoURL) };
  } catch {
    return unusable('the file cannot be read');
  }
}
