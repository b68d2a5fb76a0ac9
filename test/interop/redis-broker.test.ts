import { beforeAll, describe, expect, test } from 'vitest';
import { expectOutageSurvived, OFFLINE } from '../store/outage.ts';
import { describeReplicas } from '../store/replicas.ts';
import { startBroker } from '../support/broker.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';
import { DURABLE, REPLICATING, startRedis, untilReplicated } from './support/redis.ts';

let redis;
let idp;

beforeAll(async () => void ([redis, idp] = [await startRedis(DURABLE), await startOidcIdp()]));

describeReplicas('Redis', () => ({ type: 'redis', config: { url: redis.url } }));

describe('a broker answers 503, and recovers by itself, when Redis', () => {
  let broker;
  beforeAll(async () => {
    const storage = { type: 'redis', config: { url: redis.url, keyPrefix: 'outage:' } };
    broker = await startBroker(({ callback }) => ({ storage, connectors: [idp.connector(callback)] }));
  });

  test('is killed', () =>
    expectOutageSurvived(broker, 'store_down', async () => {
      await redis.kill();
      return () => redis.start();
    }));

  test('goes silent', () =>
    expectOutageSurvived(broker, 'store_down', () => {
      redis.signal('SIGSTOP');
      return () => redis.signal('SIGCONT');
    }));

  test('is full', () =>
    expectOutageSurvived(broker, 'store_full', async () => {
      await redis.cli('config', 'set', 'maxmemory', 1);
      return () => redis.cli('config', 'set', 'maxmemory', 0);
    }));

  test('has become a replica', async () => {
    const stranger = await startRedis(['requirepass other']);
    await expectOutageSurvived(broker, 'store_down', async () => {
      await redis.cli('replicaof', '127.0.0.1', stranger.port);
      return () => redis.cli('replicaof', 'no', 'one');
    });
  });
});

test('with waitForReplicas, a token that no replica has is not handed out, not even to a repeat', async () => {
  const primary = await startRedis(REPLICATING);
  const replica = await startRedis([`replicaof 127.0.0.1 ${primary.port}`]);
  await untilReplicated(primary, 1);
  const storage = { type: 'redis', config: { url: primary.url, waitForReplicas: 1 } };
  const { app } = await startBroker(({ callback }) => ({
    storage,
    expiry: { refreshTokens: { reuseInterval: '1m' } },
    connectors: [idp.connector(callback)],
  }));
  const { tokens } = await app.signIn(OFFLINE);

  // The rotation reaches the primary alone.
  idp.intercept = () => void replica.signal('SIGSTOP');
  const statuses = [(await app.refresh(tokens.refresh_token)).status];
  statuses.push((await app.refresh(tokens.refresh_token)).status);
  idp.intercept = undefined;
  replica.signal('SIGCONT');
  expect(statuses).toEqual([503, 503]);
  expect((await app.refresh(tokens.refresh_token)).status).toBe(200);
});
