import { describeUpgrade } from '../upgrade/after-upgrade.ts';
import { readFixture } from '../upgrade/fixtures.ts';
import { restoreRedis } from '../upgrade/redis-dump.ts';
import { startRedis } from './support/redis.ts';

describeUpgrade('redis', async (release) => {
  const { url } = await startRedis();
  await restoreRedis(url, JSON.parse(readFixture(release, 'redis.json')));
  return { type: 'redis', config: { url } };
});
