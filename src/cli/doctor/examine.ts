import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import type { ProbeReport, ProbeResult } from '../../../connectors/connector.ts';
import { messageOf } from '../../../connectors/failure.ts';
import { expiryDate, expiryNotice } from '../../../connectors/kit/saml/expiry.ts';
import type { Config } from '../../config/schema.ts';
import type { Core } from '../../core.ts';
import type { Upstream } from '../../catalog/catalog.ts';
import { withCore } from '../../service/offline.ts';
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
async function probeIssuer({ config, http, url }: Core): Promise<ProbeResult> {
  const check = 'discovery';
  const address = url('/.well-known/openid-configuration');
  try {
    const { status, body } = await http()(address);
    if (status !== 200) throw new Error(`${address} answers ${status}`);
    const named = /"issuer"\s*:\s*"([^"]*)"/.exec(body.toString())?.[1];
    if (named === config.issuer) return { check, status: 'ok', detail: `served at ${address}` };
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

function probeOwnCertificate({ config: { web, issuer }, now }: Core): ProbeResult[] {
  if (!web.https || !web.tlsCert) return [];
  const check = 'TLS certificate';
  const certificate = new X509Certificate(web.tlsCert.bytes);
  const host = new URL(issuer).hostname.replace(/^\[|\]$/g, '');
  const notice = expiryNotice(certificate, now());
  if (notice)
    return [
      { check, status: Date.parse(certificate.validTo) < now() ? 'failed' : 'warning', detail: notice },
    ];
  if (!(isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host))) {
    return [
      { check, status: 'warning', detail: `it does not name ${host}, so it suits only a proxy in front` },
    ];
  }
  return [{ check, status: 'ok', detail: `for ${host}, valid until ${expiryDate(certificate)}` }];
}

async function examineIssuer(core: Core): Promise<Examination> {
  const results = [await probeIssuer(core), ...probeOwnCertificate(core)];
  return { subject: `issuer ${core.config.issuer}`, results, consoleValues: {} };
}

async function examineConnector(core: Core, { id, type, scim, connector }: Upstream): Promise<Examination> {
  const { results, consoleValues } = await connector
    .probe()
    .catch((error: unknown) => ({ results: [failed('probe', error)], consoleValues: {} }));
  const scimUrl = scim && { 'SCIM base URL': core.url(`/scim/${encodeURIComponent(id)}/v2`) };
  return { subject: `connector ${id} (${type})`, results, consoleValues: { ...consoleValues, ...scimUrl } };
}

async function examineSamlApps({ config, http, now, url }: Core): Promise<Examination | undefined> {
  if (!(config.samlProvider?.enabled ?? config.samlApps.length > 0)) return undefined;
  const { probeSamlApps } = await import('../../saml-idp/probe.ts');
  const consoleValues = {
    'IdP metadata URL': url('/saml/metadata'),
    'IdP entity ID': config.samlProvider?.entityID ?? url('/saml/metadata'),
  };
  return { subject: 'SAML apps', results: await probeSamlApps(config, http, now), consoleValues };
}

async function examineMail(config: Config): Promise<Examination | undefined> {
  if (!config.mfa.authenticators.some(({ type }) => type === 'Email')) return undefined;
  const { probeSmtp } = await import('../../factors/smtp-probe.ts');
  return { subject: 'mail', results: await probeSmtp(config), consoleValues: {} };
}

async function examineOpened(core: Core): Promise<(Examination | undefined)[]> {
  const upstreams = await core.catalog.upstreams();
  return Promise.all([
    examineIssuer(core),
    ...upstreams.map((upstream) => examineConnector(core, upstream)),
    examineSamlApps(core),
  ]);
}

/** Probes everything that the config names. One thing that is down does not keep the others from being probed. */
export async function examine(config: Config, env: NodeJS.ProcessEnv): Promise<Examination[]> {
  const store = await probeStore(config.storage, env);
  const storage =
    store.status === 'failed' ? { type: 'memory' as const, previousEncryptionKeys: [] } : config.storage;
  const [opened, mail] = await Promise.all([
    withCore({ ...config, storage }, env, examineOpened, { storeOptional: true }).catch((error: unknown) => [
      { subject: 'broker', results: [failed('start', error)], consoleValues: {} },
    ]),
    examineMail(config),
  ]);
  const ofStore = { subject: `storage (${config.storage.type})`, results: [store], consoleValues: {} };
  return [ofStore, ...opened, mail].filter((one) => one !== undefined);
}
