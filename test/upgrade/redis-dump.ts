import { Redis } from 'ioredis';

const pairs = (flat) => flat.flatMap((item, index) => (index % 2 === 0 ? [[item, flat[index + 1]]] : []));

const TYPES = {
  string: {
    read: (redis, key) => redis.get(key),
    write: (redis, key, value) => redis.set(key, value),
  },
  hash: {
    read: (redis, key) => redis.hgetall(key),
    write: (redis, key, fields) => redis.hset(key, fields),
  },
  set: {
    read: (redis, key) => redis.smembers(key),
    write: (redis, key, members) => redis.sadd(key, members),
  },
  zset: {
    read: async (redis, key) => Object.fromEntries(pairs(await redis.zrange(key, 0, -1, 'WITHSCORES'))),
    write: (redis, key, scores) =>
      redis.zadd(key, ...Object.entries(scores).flatMap(([member, score]) => [score, member])),
  },
};

async function connected(url, use) {
  const redis = new Redis(url);
  try {
    return await use(redis);
  } finally {
    redis.disconnect();
  }
}

/** Every key, with its type, its value and the time that it has left. */
export const dumpRedis = (url) =>
  connected(url, async (redis) => {
    const dump = {};
    for (const key of (await redis.keys('*')).sort()) {
      const [type, ttlMs] = [await redis.type(key), await redis.pttl(key)];
      if (type === 'none') continue;
      dump[key] = { type, ...(ttlMs > 0 && { ttlMs }), value: await TYPES[type].read(redis, key) };
    }
    return dump;
  });

export const restoreRedis = (url, dump) =>
  connected(url, async (redis) => {
    for (const [key, { type, ttlMs, value }] of Object.entries(dump)) {
      await TYPES[type].write(redis, key, value);
      if (ttlMs) await redis.pexpire(key, ttlMs);
    }
  });
