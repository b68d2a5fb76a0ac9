import type { ProbeResult } from '../../connectors/connector.ts';
import { messageOf } from '../../connectors/failure.ts';
import { expiryNotice } from '../../connectors/kit/saml/expiry.ts';
import { METADATA_LIMITS } from '../../connectors/kit/saml/limits.ts';
import { decodeXml } from '../../connectors/kit/saml/xml-text.ts';
import type { HttpClientFactory } from '../../connectors/services.ts';
import type { SamlApp } from './config.ts';
import { profileOfConfig, profileOfMetadata } from './app-profile.ts';
import type { AppProfile } from './app-profile.ts';

async function readProfile(app: SamlApp, http: HttpClientFactory): Promise<AppProfile> {
  if (!app.metadataURL) return profileOfConfig(app);
  const send = http({ rootCAs: app.rootCAs.flat() });
  const { status, body } = await send(app.metadataURL, { maxBytes: METADATA_LIMITS.characters });
  if (status !== 200) throw new Error(`the metadata URL answered ${status}`);
  return profileOfMetadata(app, decodeXml(body));
}

function verdictOn(profile: AppProfile, now: number): Omit<ProbeResult, 'check'> {
  const { entityId, consumers, signing, encryption, validUntil = Infinity } = profile;
  if (validUntil <= now) return { status: 'failed', detail: 'its metadata has expired' };
  const [notice = encryption?.notice] = signing
    .concat(encryption?.certificate ?? [])
    .flatMap((certificate) => expiryNotice(certificate, now) ?? []);
  if (notice) return { status: 'warning', detail: notice };
  return {
    status: 'ok',
    detail: `${entityId} takes assertions at ${consumers.map(({ url }) => url).join(', ')}`,
  };
}

/** For `narthex doctor`: whether each app's metadata can be read and used. */
export function probeSamlApps(
  samlApps: SamlApp[],
  http: HttpClientFactory,
  now: () => number,
): Promise<ProbeResult[]> {
  return Promise.all(
    samlApps.map(async (app): Promise<ProbeResult> => {
      const check = `SAML app ${app.id}`;
      try {
        return { check, ...verdictOn(await readProfile(app, http), now()) };
      } catch (error) {
        return { check, status: 'failed', detail: messageOf(error) };
      }
    }),
  );
}
