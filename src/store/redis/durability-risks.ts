import { Cluster, type Redis } from 'ioredis';
import type { Client } from './client.ts';

async function risksOfNode(node: Redis): Promise<string[]> {
  // Hosted services and ACLs often forbid these, CONFIG above all. What cannot be read is not warned of.
  const info = await node.info().catch(() => '');
  const field = (name: string): string | undefined => new RegExp(`^${name}:(\\S+)`, 'm').exec(info)?.[1];
  const risks: string[] = [];

  const policy = field('maxmemory_policy');
  if (policy !== undefined && policy !== 'noeviction') {
    const lost = policy.startsWith('volatile') ? 'rate limits' : 'tokens, keys and disabled users';
    risks.push(`Redis may evict ${lost} (maxmemory-policy ${policy}); set maxmemory-policy noeviction`);
  }
  if (field('aof_enabled') === '0') {
    const [, save] = (await node.config('GET', 'save').catch(() => [])) as (string | undefined)[];
    risks.push(
      save === ''
        ? 'Redis keeps nothing on disk, so its restart signs everyone out and forgets users; set appendonly yes'
        : 'Redis keeps at most snapshots on disk, so a crash loses recent logins and revocations; set appendonly yes',
    );
  }
  return risks;
}

/** The ways in which this Redis is set up to lose data. */
export async function durabilityRisks(client: Client): Promise<string[]> {
  const nodes = client instanceof Cluster ? client.nodes('master') : [client];
  return [...new Set((await Promise.all(nodes.map(risksOfNode))).flat())];
}
