import { extname } from 'node:path';

export const IMAGE_EXTENSIONS = ['.svg', '.png', '.jpg', '.jpeg', '.gif', '.webp', '.avif', '.ico'];
const FONT_EXTENSIONS = ['.woff2', '.woff', '.ttf', '.otf'];

export type FileKind = 'image' | 'font' | 'stylesheet';

/** Undefined for what an operator's folder must not put on our origin, such as HTML or a script. */
export function kindOf(path: string): FileKind | undefined {
  const extension = extname(path).toLowerCase();
  if (IMAGE_EXTENSIONS.includes(extension)) return 'image';
  if (FONT_EXTENSIONS.includes(extension)) return 'font';
  return extension === '.css' ? 'stylesheet' : undefined;
}
