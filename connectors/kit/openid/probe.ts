import type { X509Certificate } from 'node:crypto';
import type { ProbeReport, ProbeResult } from '../../connector.ts';
import { expiryOf, type Finding, probed, tlsOf } from '../probe.ts';
import { readDiscovery } from './discovery.ts';
import { EARLY_MS, LATE_MS } from './token-claims.ts';
import type { RelyingParty } from './relying-party.ts';

function clockOf(date: string | undefined, now: number): Finding {
  const ahead = Date.parse(date ?? '') - now;
  if (Number.isNaN(ahead)) return { status: 'warning', detail: 'the provider does not tell its time' };
  const gap = Math.abs(ahead);
  const detail = `the provider's clock is ${Math.round(gap / 1000)} s ${ahead > 0 ? 'ahead of' : 'behind'} ours`;
  if (gap <= LATE_MS / 2) return { status: 'ok', detail };
  return { status: gap > EARLY_MS ? 'failed' : 'warning', detail: `${detail}; synchronise both` };
}

async function resultsOf(party: RelyingParty): Promise<ProbeResult[]> {
  const { endpoints, context, http } = party;
  const url = endpoints.discoveryUrl;
  let chain: X509Certificate[] = [];
  const reached: ProbeResult[] = [];
  const discovery = await probed('discovery', async () => {
    const reply = await http(url, { onCertificates: (seen) => (chain = seen) });
    reached.push(
      { check: 'TLS', ...tlsOf(url, chain, context.now()) },
      { check: 'clock', ...clockOf(reply.headers.date, context.now()) },
    );
    return { status: 'ok', detail: `the issuer is ${endpoints.adapt(readDiscovery(reply, url)).issuer}` };
  });
  if (discovery.status === 'failed') return [discovery, ...reached];
  const keys = await probed('signing keys', async () => {
    const { length } = (await party.keys.published.reload()).keys;
    return { status: length > 0 ? 'ok' : 'failed', detail: `${length} published` };
  });
  return [discovery, ...reached, keys];
}

export async function probeProvider(party: RelyingParty, scopes: string[]): Promise<ProbeReport> {
  const { registration, context } = party;
  const results = await resultsOf(party);
  if (registration.clientCertificate) {
    results.push({ check: 'client certificate', ...expiryOf(registration.clientCertificate, context.now()) });
  }
  const { clientID, redirectURI } = registration;
  if (!clientID || !redirectURI) return { results, consoleValues: {} };
  return {
    results,
    consoleValues: {
      'Client ID': clientID,
      'Redirect URI': redirectURI,
      ...(registration.upstreamLogout && { 'Post-logout redirect URI': context.urls.afterLogout }),
      Scopes: scopes.join(' '),
    },
  };
}
