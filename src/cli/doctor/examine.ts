import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import type { ProbeReport, ProbeResult } from '../../../connectors/connector.ts';
import { messageOf } from '../../../connectors/failure.ts';
import { expiryDate, expiryNotice } from '../../../connectors/kit/saml/expiry.ts';
import type { HttpClientFactory } from '../../../connectors/services.ts';
import { servesSaml } from '../../saml-idp/config.ts';
import type { Broker } from '../../service/broker.ts';
import type { Config } from '../../service/config/schema.ts';
import type { Upstream } from '../../catalog/catalog.ts';
import { withHeadlessBroker } from '../../service/headless-broker.ts';
import type { PublicUrl } from '../../web/public-url.ts';
import { probeStore } from './store.ts';

/** What was found about one thing that the config names. */
export interface Examination extends ProbeReport {
  subject: string;
}

const failed = (check: string, error: unknown): ProbeResult => ({
  check,
  status: 'failed',
  detail: messageOf(error),
});

/** A server that is not up yet is no fault, since `doctor` is run before the first start too. */
async function probeIssuer(issuer: string, http: HttpClientFactory, url: PublicUrl): Promise<ProbeResult> {
  const check = 'discovery';
  const address = url('/.well-known/openid-configuration');
  try {
    const { status, body } = await http()(address);
    if (status !== 200) throw new Error(`${address} answers ${status}`);
    const named = /"issuer"\s*:\s*"([^"]*)"/.exec(body.toString())?.[1];
    if (named === issuer) return { check, status: 'ok', detail: `served at ${address}` };
    return failed(
      check,
      `${address} names ${named ?? 'no issuer'}; point the proxy at Narthex, or restart it`,
    );
  } catch (error) {
    return {
      check,
      status: 'warning',
      detail: `${messageOf(error)}; if Narthex is running, check DNS and the proxy`,
    };
  }
}

function probeOwnCertificate({ web, issuer }: Config): ProbeResult[] {
  if (!web.https || !web.tlsCert) return [];
  const check = 'TLS certificate';
  const certificate = new X509Certificate(web.tlsCert.bytes);
  const host = new URL(issuer).hostname.replace(/^\[|\]$/g, '');
  const notice = expiryNotice(certificate, Date.now());
  if (notice)
    return [
      { check, status: Date.parse(certificate.validTo) < Date.now() ? 'failed' : 'warning', detail: notice },
    ];
  if (!(isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host))) {
    return [
      { check, status: 'warning', detail: `it does not name ${host}, so it suits only a proxy in front` },
    ];
  }
  return [{ check, status: 'ok', detail: `for ${host}, valid until ${expiryDate(certificate)}` }];
}

async function examineIssuer(config: Config, http: HttpClientFactory, url: PublicUrl): Promise<Examination> {
  const results = [await probeIssuer(config.issuer, http, url), ...probeOwnCertificate(config)];
  return { subject: `issuer ${config.issuer}`, results, consoleValues: {} };
}

async function examineConnector(
  url: PublicUrl,
  { id, type, scim, connector }: Upstream,
): Promise<Examination> {
  const { results, consoleValues } = await connector
    .probe()
    .catch((error: unknown) => ({ results: [failed('probe', error)], consoleValues: {} }));
  const scimUrl = scim && { 'SCIM base URL': url(`/scim/${encodeURIComponent(id)}/v2`) };
  return { subject: `connector ${id} (${type})`, results, consoleValues: { ...consoleValues, ...scimUrl } };
}

async function examineSamlApps(
  config: Config,
  http: HttpClientFactory,
  url: PublicUrl,
): Promise<Examination | undefined> {
  if (!servesSaml(config.samlProvider, config.samlApps)) return undefined;
  const { probeSamlApps } = await import('../../saml-idp/probe.ts');
  const consoleValues = {
    'IdP metadata URL': url('/saml/metadata'),
    'IdP entity ID': config.samlProvider?.entityID ?? url('/saml/metadata'),
  };
  return {
    subject: 'SAML apps',
    results: await probeSamlApps(config.samlApps, http, Date.now),
    consoleValues,
  };
}

async function examineMail(config: Config): Promise<Examination | undefined> {
  if (!config.mfa.authenticators.some(({ type }) => type === 'Email')) return undefined;
  const { probeSmtp } = await import('../../factors/smtp-probe.ts');
  return { subject: 'mail', results: await probeSmtp(config.mfa), consoleValues: {} };
}

async function examineOpened(
  { config, catalog, url }: Broker,
  { http }: { http: HttpClientFactory },
): Promise<(Examination | undefined)[]> {
  const upstreams = await catalog.upstreams();
  return Promise.all([
    examineIssuer(config, http, url),
    ...upstreams.map((upstream) => examineConnector(url, upstream)),
    examineSamlApps(config, http, url),
  ]);
}

/** Probes everything that the config names. One thing that is down does not keep the others from being probed. */
export async function examine(config: Config, env: NodeJS.ProcessEnv): Promise<Examination[]> {
  const store = await probeStore(config.storage, env);
  const storage =
    store.status === 'failed' ? { type: 'memory' as const, previousEncryptionKeys: [] } : config.storage;
  const [opened, mail] = await Promise.all([
    withHeadlessBroker({ ...config, storage }, env, examineOpened, { storeOptional: true }).catch(
      (error: unknown) => [{ subject: 'broker', results: [failed('start', error)], consoleValues: {} }],
    ),
    examineMail(config),
  ]);
  const ofStore = { subject: `storage (${config.storage.type})`, results: [store], consoleValues: {} };
  return [ofStore, ...opened, mail].filter((one) => one !== undefined);
}
