import { expect } from 'vitest';

/** Over the 512 bytes beyond which PostgreSQL finds a row by a digest of its key. */
const LONG_ID = '語'.repeat(180);

function visitAsLong(site) {
  site.actAs('long');
  site.upstreams.corp.user.sub = LONG_ID;
  return site.browser().visit(site.app().authUrl());
}

export const layout = {
  'a disabled user with a long id beyond ASCII stays out': {
    async before(site) {
      await visitAsLong(site);
      await site.command('users disable', 'long@example.com');
      return {};
    },
    after: async (site) => expect(site.failureOf(await visitAsLong(site))?.cause).toBe('user_disabled'),
  },
};
