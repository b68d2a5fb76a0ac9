import { z } from 'zod';
import { list, text } from '../../../connectors/kit/fields.ts';

export const loggerSection = z
  .object({
    level: z.enum(['debug', 'info', 'warn', 'error']).default('info').describe('The least level to log.'),
    format: z.enum(['text', 'json']).default('text').describe('How lines on standard error look.'),
    excludeFields: list(text()).describe('Fields to leave out of every line, such as email or groups.'),
  })
  .prefault({})
  .describe('The log.');

export const frontendSection = z
  .object({
    issuer: text().default('Narthex').describe('The name on every page.'),
    logoURL: text().optional().describe('The logo: a web address, a data: URL or the path of an image.'),
    theme: text().optional().describe("light or dark. By default, the browser's choice."),
    dir: text().optional().describe("Accepted for Dex. Go's templates are not read."),
    extra: z.record(z.string(), z.string()).optional().describe('Accepted for Dex. Not used.'),
  })
  .prefault({})
  .describe('How the pages look.');
